"""Transforms, and fitting them to tie points. Nothing here reads a file.

Start with `transforms`, the maps from output pixels to source pixels, and `models`, the table of the kinds that can be
fitted. `robust_fitting` fits `matches` and chooses the model, and `control_points` does so for a few trusted points.
`pushbroom_model` fits a scanner's CCDs. `block_adjustment` and `local_warps` place all the frames of a mosaic together.

Positions are (column, row), with pixel centres on integers.
"""
