"""Brightness: from counts to radiance or reflectance, and between the frames of a mosaic.

`correction_chain.py` plans the corrections, and is the place to start. Each camera's own equation is in `sensors/`.
"""
