"""Oracles: exact, inexact and noisy, and the algebra that combines them."""
