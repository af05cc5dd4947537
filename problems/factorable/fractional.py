"""A program whose objective is a convex function minus one ratio, as a `FractionalProgram`."""

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.sets.linear import joined
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.lp import extent
from quasiopt.framework.utils.arrays import Array, Indices, dense, square_root
from quasiopt.framework.utils.errors import EmptySetError, InputError
from quasiopt.problems.factorable.evaluation import Evaluator
from quasiopt.problems.factorable.graph import Graph, Kind
from quasiopt.problems.factorable.lifting import pressures
from quasiopt.problems.factorable.program import Program, Rows
from quasiopt.problems.factorable.ratios import as_fractions
from quasiopt.problems.factorable.regions import Flat, flattened, inner_point
from quasiopt.problems.factorable.shapes import checked_signs, parted
from quasiopt.problems.factorable.sums import Sums
from quasiopt.problems.fractional import (
    ConvexFunction,
    ConvexQuadratic,
    FractionalProgram,
    LinearFunction,
)

_CONVEX_KINDS = (Kind.SQUARE, Kind.NORM, Kind.MAXIMUM)


def convex_minus_ratio(program: Program, flat: Flat) -> FractionalProgram | None:
    """`flat` is the program's feasible set."""
    graph = program.graph
    ratios, rest = parted(graph, program.objective)
    fractions = as_fractions(graph, ratios)
    signs, tops = checked_signs(flat, fractions), fractions.tops
    is_convex = (tops.count(tops.terms > 0) == 0) & (tops.constants * signs > 0)  # as 1/x is
    if not ratios.size or np.count_nonzero(~is_convex) > 1:
        return None
    chosen = np.argmin(is_convex, keepdims=True)
    try:
        if not _is_convex(graph, rest):
            return None
        return _assembled(program, flat, ratios[chosen], signs[chosen])
    except EmptySetError:
        raise
    except InputError:  # Q is indefinite, the set is unbounded, or the denominator reaches 0
        return None


def _assembled(program: Program, flat: Flat, ratio: Sums, sign: Array) -> FractionalProgram:
    """Kinks get epigraph variables if that makes g linear or quadratic, which is solved exactly."""
    graph, g = program.graph, program.objective - ratio
    function: ConvexFunction = _Tangents(Evaluator(graph, g))
    constant, whole = 0.0, flattened(program, g)
    if whole is not None and _is_polynomial(graph, g, whole.variables):
        flat, (Q, c, constant) = whole, _polynomial(graph, g, whole.variables)
        function = ConvexQuadratic(Q, c) if Q.any() else LinearFunction(c)
    fraction = as_fractions(graph, -(ratio + Sums.constant(constant)))
    C, c, D, d = fraction.arrays(flat.variables, sign)
    region = flat.region
    if flat is whole and flat.variables.size > graph.variables:
        region = _capped(flat, function, np.vstack([C, D]), np.append(c, d))
    return FractionalProgram(function, (C[0], c[0]), (D[0], d[0]), polyhedron_of(region))


def _capped(flat: Flat, g: ConvexFunction, slopes: Array, constants: Array) -> LinearConstraints:
    """Bounds the new variables by a cut that every optimum meets: g ≤ g(x) + the ratio's range."""
    tops, bottoms = (extent(flat.region, slopes) + constants).T
    if bottoms[0] <= 0 or not np.isfinite(tops).all():
        return flat.region
    x = inner_point(flat.region)
    tangent, spread = g.subgradient(x), 2 * np.abs(tops).max() / bottoms[0]
    cut = LinearConstraints.from_rows(x.size, (tangent, tangent @ x + spread))
    return joined([flat.region, cut])


def _is_convex(graph: Graph, function: Sums) -> bool:
    """By the rules of composition. A polynomial part has its Hessian tested, which may raise."""
    is_bend = graph.are_quadratic(function.terms)
    left, right = graph.operands(function.terms[is_bend])
    is_bend[is_bend] = graph.are_linear(left) & graph.are_linear(right)
    small, large = pressures(graph, Rows.at_most_zero(function.only(~is_bend)))
    for block in graph.blocks:
        curvature = block.function.curvature if block.function else block.kind in _CONVEX_KINDS
        if (small[block.terms].any() and curvature <= 0) or (
            large[block.terms].any() and curvature >= 0
        ):
            return False
    if is_bend.any():
        variables = np.arange(1, 1 + graph.variables)
        square_root(_polynomial(graph, function.only(is_bend), variables)[0], "Q")
    return True


def _is_polynomial(graph: Graph, function: Sums, variables: Indices) -> bool:
    is_bend = graph.are_quadratic(function.terms)
    used = np.append(function.terms[~is_bend], graph.arguments(function.terms[is_bend]).sums.terms)
    return bool(np.isin(used[used > 0], variables).all())


def _polynomial(graph: Graph, function: Sums, variables: Indices) -> tuple[Array, Array, float]:
    """Q, c and the constant."""
    bends, columns = function.only(graph.are_quadratic(function.terms)), np.append(0, variables)
    left, right = graph.operands(bends.terms)
    whole = dense((left * bends.weights).matrix(columns).T @ right.matrix(columns))
    whole = (whole + whole.T) / 2
    linear = 2 * whole[0, 1:] + dense(function.matrix(variables))[0]
    return whole[1:, 1:], linear, float(whole[0, 0] + function.constants[0])


@frozen(eq=False)
class _Tangents(ConvexFunction):
    function: Evaluator

    @override
    def value(self, x: Array) -> float:
        return float(self.function.values(x)[0])

    @override
    def subgradient(self, x: Array) -> Array:
        slopes = self.function.jacobian(x)[0]
        return np.pad(slopes, (0, x.size - slopes.size))
