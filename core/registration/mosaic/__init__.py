"""Registration of a block of overlapping frames for a mosaic: pair selection, matching and adjustment."""
