"""A round of a subgradient method, for objectives with kinks, noise or very many variables."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
from typing_extensions import override

from quasiopt.algorithms.quasiconvex.eiqsg import EiQSG
from quasiopt.algorithms.untuned.chart import Chart
from quasiopt.algorithms.untuned.dilation import DilationState, SpaceDilation
from quasiopt.algorithms.untuned.task import Task
from quasiopt.framework.arrays import EPSILON, Array, norm
from quasiopt.framework.engine import Method
from quasiopt.framework.extrapolation import NesterovExtrapolation, Restart
from quasiopt.framework.oracles.base import Answer, Oracle, shaped
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.steps import AdaptiveStep

_RUNAWAY = 1e60  # units


class Frame(Oracle):
    """The task's objective in the variables of a `Chart`.

    Where an inequality is broken the value is +inf, and the direction leads back. Equations are
    penalised instead, at `strength` times the rate at which breaking them could pay.
    """

    def __init__(self, task: Task, origin: Array, units: Array, strength: float) -> None:
        self._task, self.chart = task, Chart(task.region, origin, units, task.project)
        self._units = units = self.chart.units
        self._rates = np.zeros(len(task.constraints))
        if task.constraints.equal.any() and (point := task.at(origin)).value < math.inf:
            local = task.linearised(point)
            lengths = np.linalg.norm(local.row_slopes * units, axis=1)
            worth = strength * (norm(local.gradient * units) or abs(local.value) or 1.0)
            self._rates = np.where(
                task.constraints.equal, worth / np.where(lengths > 0, lengths, 1), 0
            )

    @override
    def query(self, y: Array) -> Answer:
        task, x = self._task, self.chart.point(y)
        rows = task.constraints.values(x)
        broken = (rows > 0) & ~task.constraints.equal
        if broken.any():
            if not task.feasible and rows.max() < task.best.violation:
                task.at(x)
            slopes = task.constraints.slopes(x)[broken] * self._units
            depths = rows[broken] / (np.linalg.norm(slopes, axis=1) + 1e-300)
            return Answer(math.inf, np.nan_to_num(slopes[depths.argmax()]))
        answer = self._objective(x, rows)
        value, direction = answer.value, shaped(answer.direction, x)
        if value < math.inf:
            task.answers.append((x, value, direction))
        if (weights := self._rates * (rows > 0)).any():
            value, direction = (
                value + float(weights @ rows),
                direction + weights @ task.constraints.slopes(x),
            )
        return Answer(value, direction * self._units, answer.noise)

    def _objective(self, x: Array, rows: Array) -> Answer:
        task = self._task
        if task.objective.differenced and (point := task.at(x)).value < math.inf:
            return Answer(point.value, task.linearised(point).gradient)
        answer = task.oracle.query(x)
        task.noted(x, float(answer.value), rows)
        return answer


def round_of(
    frame: Frame, size: int, *, dilated: bool, tolerance: float, seed: int
) -> Generator[None, None, Array]:
    """Steps from the frame's origin until the values settle. Returns the round's best point."""
    method: Method[Any]
    if dilated:
        method = SpaceDilation(frame, frame.chart, 0.1, seed=seed)
        window, patience = 10 + size // 4, 200 + 50 * size
    else:
        method = EiQSG(frame, frame.chart, AdaptiveStep(0.1, 50), Restart(NesterovExtrapolation()))
        window, patience = 100, 2000
    states = method.iterate(np.zeros(size))
    best = opened = next(states)
    turns, high, top, mark, improved = 0, -math.inf, best.value, math.inf, 0
    try:
        for state in states:
            yield
            best = state if state.value < best.value or best.value == math.inf else best
            if state.value < math.inf:
                high, top = (
                    max(high, state.value),
                    max(top if top < math.inf else high, state.value),
                )
            turns += not (isinstance(state, DilationState) and state.moves)
            if turns < window and state.k - opened.k < patience:
                continue
            # A window is over: have its values agreed, or the point or the record stood still?
            negligible = tolerance * min(abs(best.value), top - best.value) + 2 * EPSILON * abs(
                best.value
            )
            negligible += 1e-30 * (top - best.value)
            if best.value < mark - 0.1 * negligible:
                mark, improved = best.value, state.k
            x = frame.chart.point(state.x)
            still = (np.abs(x - frame.chart.point(opened.x)) <= 16 * EPSILON * np.abs(x)).all()
            agreed = -math.inf < high <= best.value + negligible < math.inf
            if agreed or still or state.k - improved >= patience or norm(state.x) > _RUNAWAY:
                break
            opened, turns, high = state, 0, -math.inf
    except Halt as halt:
        if halt.status is not Status.INVALID_VALUE:  # the check will say what is beside the point
            raise
    return frame.chart.point(best.x)
