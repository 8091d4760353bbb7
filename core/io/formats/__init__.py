"""The files that are not rasters: JSON, CSV, GeoPackage and the Georeferencer's .points."""
