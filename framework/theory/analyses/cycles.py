"""Looks for a problem on which a method with constant coefficients goes round for ever.

The memory after K steps must be the memory at the start, which leaves a subspace for the gradients.
A semidefinite program then meets the class's inequalities on it with the widest margin (Goujaud,
Dieuleveut and Taylor, 2023). The margin can be positive only if the points differ.
"""

from typing import Any

import numpy as np
from attrs import frozen

from quasiopt.framework.theory.analyses.recurrence import Question, Recurrence, gradient_from
from quasiopt.framework.theory.analyses.window import Window
from quasiopt.framework.theory.programs.program import ASSUMED, Condition, Program
from quasiopt.framework.theory.programs.semidefinite import Dual
from quasiopt.framework.theory.symbols.algebra import Expression
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.arrays import Array, largest

_MOST_VECTORS = 14  # in one period, which then takes some hundredths of a second
_LEAST_MARGIN = 1e-7  # with the basis in the unit ball
_CLOSES = 1e-6  # times the size of the cycle: a real period that misses by less is a cycle


@frozen(eq=False, kw_only=True, repr=False)
class Cycle:
    """Iterates that the method repeats for ever, so that it has no rate from every state.

    They were computed in floating point, and confirmed by one real period of the method's step. A
    run from a start alone, whose memory is at rest, need not reach them.

    Attributes:
        period: The number of steps in it.
        points: The iterates, one in each row.
        problem: The problem on which they repeat. Its solution is the origin.
    """

    period: int
    points: Array
    problem: Any

    def __repr__(self) -> str:  # type: ignore[explicit-override]
        return f"<a cycle of period {self.period}>"


def find_cycle(setting: Setting, recurrence: Recurrence) -> Cycle | None:
    """The shortest, if the classes have formulas for their members."""
    periods = range(2, _MOST_VECTORS // len(recurrence.asked) + 1)
    cycles = (_with_period(setting, recurrence, period) for period in periods)
    if any(kind.is_affine or kind.is_operator for kind in setting.classes):
        return None
    return next(filter(None, cycles), None)


def _with_period(setting: Setting, recurrence: Recurrence, period: int) -> Cycle | None:
    from scipy.linalg import null_space

    window, margin = Window(setting, recurrence, period, None), Expression.named("margin")
    size = len(window.basis)
    change = window.last_memory[:, :size].astype(float) - np.eye(len(window.last_memory), size)
    periodic = null_space(change)
    basis = [f"#{i}" for i in range(periodic.shape[1])]
    rows = {name: row.astype(float) @ periodic for name, row in window.rows.items()}
    program = Program(
        basis=basis,
        rows=rows | dict(zip(basis, np.eye(len(basis)), strict=True)),
        objective=margin,
        reference=Expression.of(1),
        conditions=[Condition(c.relation.slack >= margin, ASSUMED) for c in window.conditions()[0]],
        zeros=frozenset(own[0].f or "" for own in window.samples),
    )
    dual = Dual(program.within_ball())
    if not _LEAST_MARGIN < (solution := dual.minimise_bound()).bound < np.inf:
        return None
    vectors, values = dual.vectors(solution), dual.values(solution)
    terms = []
    for kind, samples in zip(setting.classes, window.samples, strict=True):
        x, g = (np.array([vectors[getattr(s, part)] for s in samples]) for part in "xg")
        terms.append(
            kind.interpolate(x, g, np.array([values.get(s.f or "", 0.0) for s in samples]))
        )
    if None in terms:
        return None

    def answer(question: Question, x: Array) -> Array:
        return gradient_from(terms[question.term], question, x)

    memories = [np.array([vectors[name] for name in window.memories[0]])]
    for _ in range(period):
        memories.append(recurrence.step(memories[-1], answer))
    points = np.array([memory[0] for memory in memories[:-1]])
    if not largest(memories[-1] - memories[0]) < _CLOSES * largest(points - points[0]):
        return None
    problem = setting.pose(terms, points[0], 0 * points[0], 0.0)
    return Cycle(period=period, points=points, problem=problem)
