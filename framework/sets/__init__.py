"""Convex sets, given by their projections."""
