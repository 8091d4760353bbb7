"""One short file a job."""
