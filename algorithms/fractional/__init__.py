"""The parametric solver for a convex function minus a linear ratio."""
