"""Ways of combining oracles that keep their directions valid quasi-subgradients."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import Attribute, field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer, Oracle, OutsideDomain, Wrapper
from quasiopt.framework.oracles.function import FunctionOracle, LargestEntry
from quasiopt.framework.utils.arrays import Array, Matrix, as_floats, as_vector
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.sparse import as_linear_map
from quasiopt.framework.utils.validators import check_kind, instance, is_callable


def as_oracle(function: Oracle | Callable[[Array], Any]) -> Oracle:
    """An oracle as it is, and a plain function with finite differences."""
    plain = callable(function) and not isinstance(function, Oracle | type)
    return FunctionOracle(function) if plain else function  # type: ignore[arg-type, return-value]


def exact_oracle(owner: Any, attribute: "Attribute[Any]", oracle: Any) -> None:
    """Validate an operand whose ε and R would mean nothing after the operation."""
    name = f"{type(owner).__name__}: {attribute.name}"
    check_kind(oracle, name, Oracle)
    if oracle.epsilon or oracle.noise_bound:
        raise InputError(f"{name} must be exact; wrap the result in InexactOracle or NoisyOracle")


@frozen(eq=False)
class Ratio(Oracle):
    """c(x) / d(x), for convex c ≥ 0 and concave d > 0; c may have any sign if d is affine.

    Each is a plain function, or an oracle that gives true sub- or supergradients at their true
    length. The direction is ∇c − (c/d)·∇d. Where d ≤ 0 the value is +inf and the direction, −∇d,
    leads back. To maximise a ratio, c must be concave and d convex instead.
    """

    numerator: Oracle = field(converter=as_oracle, validator=exact_oracle)
    denominator: Oracle = field(converter=as_oracle, validator=exact_oracle)

    @override
    def query(self, x: Array) -> Answer:
        top, bottom = self.numerator.query(x), self.denominator.query(x)
        if bottom.value <= 0:
            return OutsideDomain(math.inf, -bottom.direction)
        if top.value == math.inf:
            return Answer(math.inf, top.direction)
        value = top.value / bottom.value
        return Answer(value, (top.direction - value * bottom.direction) / bottom.value)


@frozen(eq=False, init=False)
class Maximum(Oracle):
    """The pointwise maximum. The direction is an active term's: a fixed blend would be wrong."""

    terms: tuple[Oracle, ...]

    def __init__(self, *terms: Oracle) -> None:
        if not terms:
            raise InputError("Maximum needs at least one term")
        for term in terms:
            check_kind(term, "Maximum: each term", Oracle)
        self.__attrs_init__(terms)

    @staticmethod
    def of(
        fun: Callable[[Array], ArrayLike], jac: Callable[[Array], ArrayLike] | None = None
    ) -> "Maximum":
        """The largest entry of the vector `fun(x)`, whose entries should each be smooth.

        `jac(x)` has a row for each entry. Without it each entry is differenced by itself, so the
        kinks between them cost no accuracy. For max |r(x)|, give the entries of r and of −r.
        """
        return Maximum(LargestEntry(fun, jac))

    @override
    def query(self, x: Array) -> Answer:
        answers = [term.query(x) for term in self.terms]
        return answers[np.argmax([answer.value for answer in answers])]  # NaN wins, and is seen

    @property
    @override
    def epsilon(self) -> float:
        return max(term.epsilon for term in self.terms)

    @property
    @override
    def noise_bound(self) -> float:
        return max(term.noise_bound for term in self.terms)


@frozen(eq=False)
class MonotoneTransform(Oracle):
    """φ(f(x)) for a non-decreasing φ. The direction is f's, so φ needs no derivative."""

    oracle: Oracle = field(validator=exact_oracle)
    transform: Callable[[float], float] = field(validator=is_callable)

    @override
    def query(self, x: Array) -> Answer:
        answer = self.oracle.query(x)
        value = float(self.transform(answer.value))
        return answer_like(answer, value, answer.direction)


@frozen(eq=False, init=False)
class AffineComposition(Oracle):
    """f(A·x + b), with direction Aᵀg. A may be dense, sparse or a `LinearOperator`."""

    oracle: Oracle = field(validator=exact_oracle)
    A: Matrix
    b: Array

    def __init__(self, oracle: Oracle, A: Matrix, b: ArrayLike | None = None) -> None:
        matrix = as_linear_map(A, "A")
        offset = as_vector(np.zeros(matrix.shape[0]) if b is None else b, "b", matrix.shape[0])
        self.__attrs_init__(oracle, matrix, offset)

    @override
    def query(self, x: Array) -> Answer:
        if len(x) != self.A.shape[1]:
            raise InputError(f"x has shape ({len(x)},), but A has {self.A.shape[1]} columns")
        answer = self.oracle.query(self.A @ x + self.b)
        return answer_like(answer, answer.value, np.asarray(answer.direction) @ self.A)


def answer_like(answer: Answer, value: float, direction: Array) -> Answer:
    """An answer about a function of f, which is outside its domain wherever f is."""
    is_outside = isinstance(answer, OutsideDomain) and value == math.inf
    return (OutsideDomain if is_outside else Answer)(value, direction)


def negated(answer: Answer) -> Answer:
    """The same answer about −f."""
    if isinstance(answer, OutsideDomain):
        return answer
    noise = None if answer.noise is None else -answer.noise
    return Answer(-answer.value, -as_floats(answer.direction), noise)


@frozen(eq=False)
class Negation(Wrapper):
    """−f, for a quasiconcave f whose oracle gives an ascent direction.

    Where the denominator of a stock ratio is not positive, the value stays +inf.
    """

    oracle: Oracle = field(validator=instance(Oracle))

    @override
    def query(self, x: Array) -> Answer:
        return negated(self.oracle.query(x))
