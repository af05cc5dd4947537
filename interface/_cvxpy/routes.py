"""The solvers that can take a translated problem, those with the strongest guarantees first."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from attrs import evolve

from quasiopt._cvxpy.atoms import quoted
from quasiopt._cvxpy.quasiconvex import quasiconvex_oracle
from quasiopt._cvxpy.statement import Statement
from quasiopt.algorithms.drivers.minimize import MinimizeSettings, find_minimum
from quasiopt.algorithms.drivers.settings import Settings
from quasiopt.algorithms.drivers.solve import solve_structured
from quasiopt.algorithms.optimality.claims import failed_test, with_ending
from quasiopt.algorithms.optimality.tolerances import ABSOLUTE_VIOLATION, GAP
from quasiopt.framework.oracles.algebra import Maximum
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.differences import Differences
from quasiopt.framework.oracles.function import FunctionOracle
from quasiopt.framework.result import CUT_SHORT, Result, Status
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.framework.utils.errors import InputError, UnusableStart
from quasiopt.problems.factorable import shapes
from quasiopt.problems.factorable.evaluation import Evaluator
from quasiopt.problems.factorable.expansion import expanded
from quasiopt.problems.factorable.fractional import convex_minus_ratio
from quasiopt.problems.factorable.graph import Kind
from quasiopt.problems.factorable.lifting import lifted
from quasiopt.problems.factorable.program import Program, Rows
from quasiopt.problems.factorable.ratios import Epigraph, epigraph_of, with_ratio_rows_cleared
from quasiopt.problems.factorable.regions import Flat, extended, flattened, inner_point, outline
from quasiopt.problems.factorable.sums import Sums
from quasiopt.problems.nonlinear.constraints import Constraint
from quasiopt.problems.nonlinear.pieces import FunctionPieces
from quasiopt.problems.quadratic.limits import check_dense_size, fits_densely

# Takes the settings and a start. The user's variables lead its result's x.
Solver = Callable[[Settings, Array | None], Result]

_STARTS = 20  # local solves of a model that may have several local optima
_INSIDE = 0.9  # a start goes at most this share of the way to the boundary, where a log is infinite
_MOST_CERTIFIED = 400  # variables, up to which `minimize` can add a bound to a local solution


class Route(NamedTuple):
    """A last resort is taken only if nothing has succeeded, or a proof was asked for."""

    solve: Solver
    is_last_resort: bool = False


def routes(statement: Statement) -> Iterator[Route]:
    """To be tried in turn, until one gives a proof. Raises `InputError` if there is none."""
    program, obstacle, special = statement.program, statement.obstacle, None
    has_ratios = any(block.kind is Kind.RATIO for block in program.graph.blocks)
    if has_ratios and fits_densely(program.graph.variables, program.rows.sums.size):
        program = with_ratio_rows_cleared(program, outline(program).region)
        try:
            special = _over_polyhedron(program) or _over_convex_set(statement, program)
        except shapes.Pole as pole:
            raise InputError(
                f"the denominator of {quoted(pole.source)} changes sign or vanishes on the "
                "feasible set; add a constraint that keeps it on one side of zero"
            ) from None
    if special is not None:
        yield Route(special)
    elif statement.is_quasiconvex and statement.presumes_gain:
        yield Route(partial(_best_gain, statement, program))
        if not statement.nonsmooth_atoms:
            yield Route(partial(_from_several_starts, statement, program), is_last_resort=True)
    elif statement.is_quasiconvex:
        if obstacle is None:
            yield Route(partial(_quadratic, program, is_local=True))
        if obstacle is not None or program.graph.variables <= _MOST_CERTIFIED:
            yield Route(partial(_quasiconvex, statement, program, None))
    elif obstacle is not None and not statement.nonsmooth_atoms:
        yield Route(partial(_from_several_starts, statement, program))
    elif obstacle is not None:
        raise InputError(
            f"solve cannot use {quoted(statement.nonsmooth_atoms[0])}. It takes smooth functions, "
            "norms and maxima; and other atoms only in a problem that follows CVXPY's DQCP rules, "
            "or in a convex function minus one ratio on a polytope"
        )
    if obstacle is None:
        yield Route(partial(_quadratic, program), is_last_resort=True)


def _over_polyhedron(program: Program) -> Solver | None:
    if (epigraph := epigraph_of(program)) and (inner := _over_polyhedron(epigraph.program)):
        return partial(_with_level, inner, epigraph)
    if (flat := flattened(program)) is None:
        return None
    if oracle := shapes.maximum_of_ratios(flat):
        return partial(_minimum, flat, oracle, [])
    if fractional := convex_minus_ratio(program, flat):
        return lambda settings, start: solve_structured(fractional, settings)
    if total := shapes.sum_of_ratios(flat):
        return lambda settings, start: solve_structured(
            total, settings, None if start is None else flat.point(start)
        )
    return None


def _over_convex_set(statement: Statement, program: Program) -> Solver | None:
    if (statement.convex_rows | program.rows.are_linear_in(program.variables)).all():
        with suppress(shapes.Pole):  # the curved rows may keep it away
            if oracle := shapes.maximum_of_ratios(outline(program)):
                return partial(_quasiconvex, statement, program, oracle)
    return None


def _with_level(
    inner: Solver, epigraph: Epigraph, settings: Settings, start: Array | None
) -> Result:
    result = inner(settings, start)
    x = result.x.copy()
    x[epigraph.place] = Evaluator(epigraph.program.graph, epigraph.level).values(x)[0]
    return evolve(result, x=x)


def _quadratic(
    program: Program, settings: Settings, start: Array | None, is_local: bool = False
) -> Result:
    """With `is_local`, a local solution is expected to be global, and one start will do."""
    problem, variables = expanded(lifted(program))
    settings = evolve(settings, starts=1, prove=False) if is_local else settings
    x0 = None if start is None else extended(program, variables, start)
    return solve_structured(problem, settings, x0)


def _quasiconvex(
    statement: Statement,
    program: Program,
    oracle: Oracle | None,
    settings: Settings,
    start: Array | None,
) -> Result:
    check_dense_size(program.graph.variables, program.rows.sums.size, "minimize")
    flat, objective = outline(program), statement.objective
    inside = inner_point(flat.region)
    has_no_bound = isinstance(oracle, FunctionOracle)  # it shows `minimize` no ratio
    oracle = oracle or quasiconvex_oracle(
        statement.translator, objective.core, objective.sign, inside
    )
    is_curved = ~program.rows.are_linear_in(program.variables)
    constraints = [
        _constraint(flat, program.rows[chosen], is_convex or has_no_bound, inside)
        for is_convex in (True, False)
        if (chosen := is_curved & (statement.convex_rows == is_convex)).any()
    ]
    if not np.isfinite(oracle.value_at(inside)) and (is_curved & statement.convex_rows).any():
        inside = _well_inside(
            flat, program.rows[is_curved & statement.convex_rows], settings, inside
        )
    is_usable = start is not None and np.isfinite(oracle.value_at(start))
    return _minimum(flat, oracle, constraints, settings, start if is_usable else inside)


def _best_gain(
    statement: Statement, program: Program, settings: Settings, start: Array | None
) -> Result:
    """A gain over a risk. Where no gain is positive the ratio is not quasiconcave."""
    result = _quasiconvex(statement, program, None, settings, start)
    if result.fun < 0:
        return result
    unproved = evolve(result, bound=None, gap=None)
    return (
        with_ending(unproved, failed_test("no ratio is positive")) if result.success else unproved
    )


def _from_several_starts(
    statement: Statement, program: Program, settings: Settings, start: Array | None
) -> Result:
    """A model that is neither quadratic nor quasiconvex: the best of some local solves.

    Ratios of quadratics are not made quadratic, since t·denominator = numerator leaves t free
    where both vanish.
    """
    function, region = Evaluator(program.graph, program.objective), outline(program).region
    oracle = FunctionOracle(lambda x: function.values(x)[0], lambda x: function.jacobian(x)[0])
    rng, center = np.random.default_rng(settings.seed), inner_point(region)
    spread = np.minimum(region.upper - region.lower, max(largest(center), 1.0))
    found, polyhedron = list[Result](), polyhedron_of(region)
    for _ in range(settings.starts or _STARTS):
        if found or start is None:
            drawn = polyhedron.project(center + spread * rng.normal(size=center.size))
            start = center + _INSIDE * (drawn - center)
        with suppress(UnusableStart):  # it lies outside an atom's domain
            found.append(_quasiconvex(statement, program, oracle, settings, start))
        start = None
        if found and found[-1].status in (*CUT_SHORT, Status.UNBOUNDED):
            break
    if not found:
        raise InputError(f"{quoted(statement.obstacle)} is undefined at every start that was tried")
    feasible = [one for one in found if one.status is not Status.INFEASIBLE] or found
    least = min(feasible, key=lambda one: (one.violation > ABSOLUTE_VIOLATION, one.fun))
    ties = (one for one in feasible if one.success and one.fun <= least.fun + GAP * abs(least.fun))
    return next(ties, least)


def _well_inside(flat: Flat, rows: Rows, settings: Settings, start: Array) -> Array:
    """A point that meets these convex rows with room. The objective's domain is among them."""
    function = Evaluator(flat.program.graph, Sums.stacked([rows.sums, Sums.constant(-1.0)]))
    return _minimum(flat, Maximum.of(function.values, function.jacobian), [], settings, start).x


def _constraint(flat: Flat, rows: Rows, may_be_exact: bool, inside: Array) -> Constraint:
    """`minimize` builds its bound from the rows that have derivatives: only convex ones may."""
    function = Evaluator(flat.program.graph, rows.sums)
    is_exact = may_be_exact and np.isfinite(function.jacobian(inside)).all()
    jacobian = function.jacobian if is_exact else None
    differences = Differences(flat.region.lower, flat.region.upper)
    pieces = FunctionPieces(function.values, jacobian, differences, "a constraint")
    return Constraint(pieces, np.where(rows.is_equation, 0.0, -np.inf), 0.0)


def _minimum(
    flat: Flat,
    oracle: Oracle,
    constraints: list[Constraint],
    settings: Settings,
    start: Array | None,
) -> Result:
    x0 = inner_point(flat.region) if start is None else flat.point(start)
    region, options = polyhedron_of(flat.region), MinimizeSettings(seed=settings.seed)
    return find_minimum(oracle, region, x0, settings.deadline, options, constraints)
