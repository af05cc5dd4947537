"""Semidefinite programs: how they follow from a trace, and how they are solved."""
