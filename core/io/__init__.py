"""Files in and out. This is the only package that imports GDAL."""
