"""The frozen records that the other packages exchange: solutions, tie points, verdicts and the public results."""
