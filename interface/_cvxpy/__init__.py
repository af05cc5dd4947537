"""`solve` for problems written in CVXPY. Only this package imports it."""
