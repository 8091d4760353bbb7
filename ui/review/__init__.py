"""The review of a result: verdicts, evidence on the canvas, and editing."""
