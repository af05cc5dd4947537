"""The published experiments, each a sweep of independent runs."""
