"""Reads the structure of a stock oracle: the pieces that it is the maximum of."""

from typing import Any, TypeGuard, TypeVar

from attrs import frozen

from quasiopt.framework.oracles.algebra import Maximum, MonotoneTransform, Negation, Ratio
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.differences import Differences
from quasiopt.framework.oracles.function import FunctionOracle, LargestEntry, scalar
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.sparse import as_dense
from quasiopt.problems.cobb_douglas import CobbDouglas
from quasiopt.problems.max_of_ratios import MaxOfRatios
from quasiopt.problems.nonlinear.fractions import (
    Fractions,
    LinearFractions,
    Production,
    Quotient,
    Risks,
)
from quasiopt.problems.nonlinear.pieces import (
    FunctionPieces,
    Negated,
    OraclePieces,
    Pieces,
    Stacked,
    contains,
)
from quasiopt.problems.nonlinear.transforms import Transform, Transformed, upper_inverse
from quasiopt.problems.three_risk import ThreeRiskProblem

Bounds = tuple[Array, Array]
T = TypeVar("T", bound=Oracle)


@frozen(eq=False)
class RatioGroup:
    """Ratios, of which the objective takes a non-decreasing `transform`, if there is one."""

    fractions: Fractions
    transform: Transform | None

    def level(self, target: float, near: float) -> float:
        """A ratio above which the objective exceeds `target`, found from the ratio `near`."""
        return target if self.transform is None else upper_inverse(self.transform, target, near)


def split_transform(oracle: Oracle) -> tuple[Oracle, Transform]:
    """f and a non-decreasing φ such that the oracle is φ(f), with no transform left outermost."""
    if _is(oracle, MonotoneTransform):
        (inner, first), second = split_transform(oracle.oracle), oracle.transform
        return inner, lambda value: float(second(first(value)))
    if _is(oracle, Negation):
        if _is(negated := oracle.oracle, Negation):
            return split_transform(negated.oracle)
        if _is(negated, MonotoneTransform):
            phi = negated.transform
            return split_transform(MonotoneTransform(Negation(negated.oracle), lambda v: -phi(-v)))
    return oracle, float


def pieces_of(oracle: Oracle, bounds: Bounds) -> Pieces:
    """Pieces whose maximum is the oracle."""
    oracle, transform = split_transform(oracle)
    if transform is not float:
        return Transformed(pieces_of(oracle, bounds), transform)
    if _is(oracle, Maximum):
        parts = [pieces_of(term, bounds) for term in oracle.terms]
        return parts[0] if len(parts) == 1 else Stacked(parts)
    if _is(oracle, LargestEntry):
        return FunctionPieces(oracle.fun, oracle.jac, _differences(oracle, bounds), "fun")
    if _is(oracle, MaxOfRatios):
        _check_size(oracle.C.shape[1], bounds)
        return LinearFractions(as_dense(oracle.C), oracle.c, as_dense(oracle.D), oracle.d)
    if _is(oracle, ThreeRiskProblem):
        _check_size(oracle.excess.size, bounds)
        return Risks(oracle)
    if _is(oracle, Ratio) and _has_true_gradients(oracle):
        return Quotient(pieces_of(oracle.numerator, bounds), _single(oracle.denominator, bounds))
    return _negated(oracle.oracle, bounds) if _is(oracle, Negation) else _single(oracle, bounds)


def may_be_smooth(oracle: Oracle) -> bool:
    """Whether it is one exact function, and no stock ratio or maximum."""
    while _is(oracle, Negation):
        oracle = oracle.oracle
    stock = (Maximum, LargestEntry, MaxOfRatios, ThreeRiskProblem, Ratio, CobbDouglas)
    if any(_is(oracle, kind) for kind in stock) or not _has_true_gradients(oracle):
        return False
    return not (oracle.epsilon or oracle.noise_bound or oracle.is_sampled)


def ratios_of(pieces: Pieces, transform: Transform | None = None) -> list[RatioGroup] | None:
    """The pieces as transforms of ratios with exact derivatives, or None if some are not."""
    if isinstance(pieces, Fractions):
        return None if pieces.is_differenced else [RatioGroup(pieces, transform)]
    if isinstance(pieces, Transformed):
        first, second = pieces.transform, transform or float
        return ratios_of(pieces.inner, lambda value: second(first(value)))
    if isinstance(pieces, Stacked):
        found = [ratios_of(part, transform) for part in pieces.parts]
        return [group for groups in found for group in groups or ()] if all(found) else None
    return None


def _negated(oracle: Oracle, bounds: Bounds) -> Pieces:
    if _is(oracle, CobbDouglas):
        _check_size(oracle.costs.size, bounds)
        return Production(oracle)
    if _is(oracle, MaxOfRatios) and oracle.c.size == 1:
        _check_size(oracle.C.shape[1], bounds)
        return LinearFractions(-as_dense(oracle.C), -oracle.c, as_dense(oracle.D), oracle.d)
    if _is(oracle, Ratio) and _has_true_gradients(oracle):
        top, bottom = (_single(part, bounds) for part in (oracle.numerator, oracle.denominator))
        return Quotient(Negated(top), bottom)
    return Negated(_single(oracle, bounds))


def _single(oracle: Oracle, bounds: Bounds) -> Pieces:
    if oracle.epsilon:  # its values are exact, and its directions too rough to test a point with
        return FunctionPieces(oracle.value_at, None, Differences(*bounds, alike=True), "fun")
    if not _is(oracle, FunctionOracle):
        return OraclePieces(oracle)
    fun = oracle.fun
    return FunctionPieces(lambda x: scalar(fun(x)), oracle.jac, _differences(oracle, bounds), "fun")


def _differences(oracle: FunctionOracle | LargestEntry, bounds: Bounds) -> Differences:
    box = bounds if oracle.over is None else oracle.over.bounds(bounds[0].size)
    return Differences(*box, alike=True)


def _has_true_gradients(oracle: Oracle) -> bool:
    return not contains(oracle, lambda part: isinstance(part, MonotoneTransform))


def _check_size(size: int, bounds: Bounds) -> None:
    if size != bounds[0].size:
        raise InputError(f"x0 has shape ({bounds[0].size},), but the problem has dimension {size}")


def _is(oracle: Any, kind: type[T]) -> TypeGuard[T]:
    """A subclass counts only if it has left the function alone."""
    return isinstance(oracle, kind) and type(oracle).query is kind.query
