"""Exact proofs: finding their weights, writing them out, and checking them."""
