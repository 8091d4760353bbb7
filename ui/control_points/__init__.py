"""The editor in which control points are placed by hand, on one image or on the frames of a flight."""
