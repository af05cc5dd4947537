"""What stands behind the one-call functions: searches that need no tuning, and their checks."""
