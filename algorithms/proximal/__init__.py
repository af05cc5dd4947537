"""The proximal gradient method: gradient descent, FISTA and hard thresholding."""
