"""Looking at a result and editing it, without Qt: what the dock and the refit job share."""
