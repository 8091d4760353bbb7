"""How good a registration is: accuracy statistics, the checks, and the verdict with its reason."""
