"""Quasi-subgradient methods for quasiconvex problems."""
