"""The `bandlock` command."""
