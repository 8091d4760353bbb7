"""Reading and writing rasters and their metadata, through GDAL."""
