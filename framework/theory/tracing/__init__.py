"""Runs a method on symbols, and records what it asks and what it computes."""
