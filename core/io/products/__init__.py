"""Sets of files with their metadata: which band is which, and which frames make a capture or a mission."""
