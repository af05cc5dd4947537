"""Exact numbers, vectors and relations, and the symbols on which a user's code runs."""
