"""Finding tie points between bands. Matching sees filtered copies, never the pixels that are written."""
