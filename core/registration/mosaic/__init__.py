"""Placing the frames of a mosaic: one match graph, a solver, and one verification and verdict. Start at `stages`."""
