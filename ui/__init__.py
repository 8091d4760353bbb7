"""What Bandlock adds to the QGIS window."""
