"""Independent solvers, which give the benchmarks their peers and the tests their answers."""
