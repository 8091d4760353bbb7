"""From the untouched pixels to an output grid, in one resampling, tile by tile."""
