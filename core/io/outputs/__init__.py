"""The one owner of every job's outputs. `staging` is its entry: nothing else puts a file in a user's folder."""
