"""The exceptions that quasiopt raises."""


class InputError(ValueError):
    """An argument cannot be used. The message names it and the cause."""


class EmptySetError(InputError):
    """A set of constraints has no point in common."""


class UnboundedError(InputError):
    """An objective has no lower bound on its feasible set."""


class SolverError(RuntimeError):
    """A subproblem solver gave no answer that passed verification."""
