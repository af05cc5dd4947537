"""What stands behind `solve` on quadratic problems: many starts, a polish and a check."""
