"""A camera mosaic: frames are oriented by a bundle adjustment, and orthorectified over a surface. Start at `stages`."""
