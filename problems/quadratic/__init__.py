"""Bilinear and quadratic programs, and the problems that are rewritten as them."""
