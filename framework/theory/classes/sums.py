"""How a class enters the objective: as the mean of several terms, or through a linear operator."""

from attrs import field, frozen

from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.utils.validators import count, positive


@frozen
class FiniteSum:
    """The mean of `n` functions or operators, each of the class `kind`.

    A method gets the mean as `problem.oracle`, and the terms as `problem.terms`.
    """

    kind: FunctionClass | str
    n: int = field(validator=count())


@frozen
class Composed:
    """The term h(A·x), for any h of the class `kind` and any linear operator with ‖A‖ ≤ `norm`.

    A method gets h among `problem.terms`, and A as `problem.operator`, for `A @ x` and `A.T @ y`.
    `problem.y0` is any start for a dual variable, and `problem.dual_solution` a subgradient y* of h
    at A·x* that solves the dual problem.
    """

    kind: FunctionClass | str
    norm: float = field(default=1.0, validator=positive)
