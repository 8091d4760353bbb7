"""One module for each job. Its `run` takes the input paths, the output path, a Feedback and the job's options."""
