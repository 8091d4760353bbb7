"""Resample the untouched input pixels onto an output grid, once, tile by tile.

`stack_renderer` and `mosaic_renderer` write whole files. They cut the output into `tiles`, find each tile's source
positions in `warping`, and interpolate there with the `kernels`. A mosaic's frames are combined in `blending`.
"""
