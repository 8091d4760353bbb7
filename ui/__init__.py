"""The dock panel, and the other things that Bandlock adds to the QGIS window."""
