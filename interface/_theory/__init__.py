"""Reads the arguments of the functions in `quasiopt.theory`."""
