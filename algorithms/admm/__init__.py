"""The extrapolated proximal ADMM, its penalty loop, and what `solve` builds round them."""
