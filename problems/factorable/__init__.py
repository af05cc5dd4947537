"""Models as they are written: sums of products, ratios, norms and maxima of other such sums."""
