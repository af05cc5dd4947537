"""Sparse portfolios: hot-started convex programs, and the searches that are built on them."""
