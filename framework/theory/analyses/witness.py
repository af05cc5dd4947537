"""Builds a real problem from the solution of a program, and runs the method on it."""

import numpy as np

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.theory.classes.interpolants import WithNoise
from quasiopt.framework.theory.programs.estimation import Estimation
from quasiopt.framework.theory.programs.semidefinite import Dual, Solution
from quasiopt.framework.theory.tracing.setting import Run, Setting
from quasiopt.framework.utils.arrays import Array

_ROUNDING = 1e-5  # a start that is so little beyond distance 1 was meant to be at 1


def has_witness(setting: Setting) -> bool:
    """Whether interpolating each term by itself gives a problem whose solution is known."""
    is_convex = len(setting.classes) == 1 or all(kind.is_convex for kind in setting.classes)
    has_other_errors = setting.errors.in_prox or (
        setting.errors.epsilon and not setting.is_quasiconvex
    )
    return is_convex and not has_other_errors and setting.runs == 1


def run_on_witness(
    setting: Setting, steps: int, estimation: Estimation, dual: Dual, solution: Solution
) -> Run | None:
    """The real run on the worst problem. None if a class has no formula for its members."""
    vectors, values = dual.vectors(solution), dual.values(solution)
    origin = vectors[None]

    def stack(names: list[str | None]) -> Array:
        return np.array([vectors.get(name, origin) for name in names])

    terms: list[Oracle | Projector] = []
    for term, (kind, samples) in enumerate(zip(setting.classes, estimation.samples, strict=True)):
        if not samples:
            return None
        heights = np.array([values.get(sample.f or "", 0.0) for sample in samples])
        points, slopes = stack([s.x for s in samples]), stack([s.g for s in samples])
        if (member := kind.interpolate(points, slopes, heights)) is None:
            return None
        noises = [noise for noise in estimation.noises if noise.term == term]
        if noises and isinstance(member, Oracle):
            where, errors = stack([n.x for n in noises]), stack([n.error for n in noises])
            bounds = setting.errors.noise, setting.errors.relative_noise
            member = WithNoise(member, where, errors, *bounds)
        terms.append(member)
    return setting.run(terms, _start(setting, terms, vectors.get("x0", origin)), origin, steps)


def _start(setting: Setting, terms: list[Oracle | Projector], x0: Array) -> Array:
    """The solver's errors must not take the start outside the set, or beyond distance 1."""
    length = float(np.linalg.norm(x0))
    if 1 < length < 1 + _ROUNDING:
        x0 = x0 / length
    for index, term in enumerate(terms):
        if setting.starts_inside and setting.is_set(index) and isinstance(term, Projector):
            x0 = term.project(x0)
    return x0
