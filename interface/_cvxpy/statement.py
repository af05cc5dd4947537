"""A CVXPY problem, translated: what is minimised, and what CVXPY's rules say of it."""

from typing import Any

import numpy as np
from attrs import evolve, frozen
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.constraints import Equality, Inequality

from quasiopt._cvxpy.atoms import SMOOTH, name_of, quoted
from quasiopt._cvxpy.monotone import Peeled, peeled
from quasiopt._cvxpy.rewriting import rewrite, rewrite_constraint
from quasiopt._cvxpy.translation import Translator
from quasiopt._cvxpy.variables import Layout
from quasiopt.framework.utils.arrays import Mask, dense
from quasiopt.framework.utils.errors import InputError
from quasiopt.problems.factorable.program import Program, Rows
from quasiopt.problems.factorable.regions import outline
from quasiopt.problems.factorable.sums import Sums
from quasiopt.problems.quadratic.limits import fits_densely
from quasiopt.problems.quadratic.ranges import signs_over


@frozen(eq=False)
class Statement:
    """One call's view of a problem.

    Attributes:
        program: Minimises the core of the objective.
        constraints: Each of the user's, of the variables' attributes and of the atoms' domains,
            with its rows.
        obstacle: An expression that cannot be made quadratic, if there is one.
        given: The user's constraints, rewritten.
        presumes_gain: Whether the objective is a ratio that is quasiconcave only where it is
            positive, as Sharpe's is.
    """

    problem: Any
    translator: Translator
    objective: Peeled
    program: Program
    constraints: list[tuple[Any, Rows]]
    obstacle: Any
    given: list[Any]
    presumes_gain: bool

    @property
    def convex_rows(self) -> Mask:
        flags = np.array([constraint.is_dcp() for constraint, _ in self.constraints], bool)
        return flags.repeat([rows.sums.size for _, rows in self.constraints])

    @property
    def is_quasiconvex(self) -> bool:
        core = self.objective.core
        has_shape = core.is_quasiconvex() if self.objective.sign > 0 else core.is_quasiconcave()
        return bool(has_shape and all(one.is_dqcp() for one in self.given))

    @property
    def nonsmooth_atoms(self) -> list[Any]:
        """The expressions that are neither quadratic nor smooth."""
        return [one for one in self.translator.obstacles if name_of(one) not in SMOOTH]


def statement_of(problem: Any, layout: Layout) -> Statement:
    translator = Translator(layout, may_name_sums=problem.is_qp())
    objective = peeled(type(problem.objective)(rewrite(problem.objective.expr)))
    given = [part for constraint in problem.constraints for part in rewrite_constraint(constraint)]
    cost = translator.sums(objective.core).real * objective.sign
    _check_finite(cost, objective.core)
    attributes = [constraint for variable in layout.variables for constraint in variable.domain]
    constraints = [(one, _rows(translator, one)) for one in (*given, *attributes)]
    translator.domains += objective.domains()
    for domain in translator.domains:  # which grows on the way
        if not _is_evident(domain):
            constraints.append((domain, _rows(translator, domain)))
    program = Program(translator.graph, cost, Rows.stacked([rows for _, rows in constraints]))
    objective = _with_signed_denominator(objective, translator, program)
    obstacle = translator.obstacles[0] if translator.obstacles else None
    for block in translator.graph.blocks:
        _check_finite(block.arguments, block.source)
    as_gain = _with_positive_numerator(objective)
    parts = as_gain or objective, program, constraints, obstacle, given, as_gain is not None
    return Statement(problem, translator, *parts)


def _with_positive_numerator(objective: Peeled) -> Peeled | None:
    """For a concave gain of unknown sign over a convex risk, which is to be maximised."""
    if name_of(objective.core) != "divexpression" or objective.core.size != 1:
        return None
    top, risk = objective.core.args
    gain = -objective.sign * top
    is_risk = risk.is_convex() and risk.is_nonneg() and not risk.is_affine()
    if not (is_risk and gain.is_concave()) or gain.is_nonneg() or gain.is_nonpos():
        return None
    return evolve(objective, core=(-objective.sign * nonneg_wrap(gain)) / risk)


def _with_signed_denominator(objective: Peeled, translator: Translator, program: Program) -> Peeled:
    """CVXPY's rules ask for a denominator's sign, but do not look for it in the constraints."""
    core, variables = objective.core, program.variables
    if name_of(core) != "divexpression" or not fits_densely(variables.size, program.rows.sums.size):
        return objective
    top, bottom = core.args
    if not bottom.is_affine() or bottom.is_nonneg() or bottom.is_nonpos():
        return objective
    sums = translator.sums(bottom)
    (sign,) = signs_over(outline(program).region, dense(sums.matrix(variables)), sums.constants)
    return evolve(objective, core=(sign * top) / nonneg_wrap(sign * bottom)) if sign else objective


def _rows(translator: Translator, constraint: Any) -> Rows:
    rows = translator.rows(constraint)
    if not np.isfinite(rows.sums.weights).all():
        rows = rows[rows.is_equation | (rows.sums.constants != -np.inf)]  # x ≤ inf is no limit
        _check_finite(rows.sums, constraint)
    return rows


def _is_evident(domain: Any) -> bool:
    """Whether a domain such as 0 ≤ x² holds by its signs, or is a symmetry that is built in."""
    if isinstance(domain, Equality):
        return any(side.ndim == 2 and side.is_hermitian() for side in domain.args)
    return isinstance(domain, Inequality) and bool(domain.expr.is_nonpos())


def _check_finite(sums: Sums, source: object) -> None:
    if not np.isfinite(sums.weights).all():
        raise InputError(f"{quoted(source)} contains an infinite value")
