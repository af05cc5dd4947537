"""Checks that a trace holds on every problem, by running the method again on other vectors.

In each retrace the basis is replaced by random vectors. If the method's coefficients are fixed, it
asks about exactly the points that the trace predicts. This is a test and no proof: a branch that no
retrace takes is missed.
"""

from itertools import chain

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.theory.tracing.recorder import Kind, Reply, Trace, traced_terms
from quasiopt.framework.theory.tracing.setting import NotFixed, Run
from quasiopt.framework.utils.arrays import Array, largest

_AGREEMENT = 1e-8  # of the size of a point's terms
_SHIFT_ROUNDING = 1e-13  # of the shift, which the points lose to cancellation
_MANY_VARIABLES = 1001  # far more than in any trace
_SHIFT = 1e4  # the distance of the solution from the origin, where the points' own size is 1
_ADAPTIVE = "its steps depend on the function's values, or on lengths, angles or coordinates"

_DIMENSION = "its steps depend on the number of variables, or on angles"
_ORIGIN = (
    "its steps depend on where the origin lies, as with weight decay. The minimiser may be "
    "anywhere, so add such a term to the function instead"
)


class Mismatch(Exception):
    """The method has left the points that its trace predicts."""


@frozen(eq=False)
class Instance:
    """Real vectors and values in the place of a trace's symbols.

    Attributes:
        basis: A vector in each row.
        values: One for each `Call.value_index`.
        solution: Where x* lies.
        lengths: Those of the gradients that are handed out, relative to the basis's.
    """

    basis: Array
    values: Array
    solution: Array
    lengths: Array


def random_instance(
    trace: Trace,
    rng: np.random.Generator,
    dim: int,
    scale: float = 1.0,
    height: float = 1.0,
    spread: float = 1.0,
) -> Instance:
    """Vectors with lengths within `spread` powers of ten of `scale`, and values up to `height`."""
    count, calls = trace.recorder.used, len(trace.recorder.calls)
    # Strongly correlated vectors of both signs, so that any test of an angle goes both ways.
    basis = rng.normal(size=(count, dim)) + 2 * np.outer(
        rng.normal(size=count), rng.normal(size=dim)
    )
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    basis = np.resize(basis, (len(trace.recorder.start), dim))  # the rest are never handed out
    sizes, lengths = scale * 10 ** rng.uniform(-spread, spread, len(basis)), np.ones(calls)
    if trace.unit_steps:
        for call in trace.recorder.calls:
            if call.kind is Kind.QUERY:
                sizes[call.gradient != 0] = 1.0
                if call.inexact is not None:
                    sizes[call.inexact[0] != 0] = 1.0
        lengths = np.sqrt(scale) * 10 ** rng.uniform(-1, 1, calls)
    values = height * rng.uniform(0.1, 1, calls)
    return Instance(basis * sizes[:, None], values, np.zeros(dim), lengths)


class _Replay:
    """Answers each call as the trace did, in the vectors of an instance."""

    def __init__(self, trace: Trace, instance: Instance) -> None:
        self._instance, self._turn = instance, len(trace.recorder.solutions)
        self._calls, self._sizes = trace.recorder.calls, np.abs(instance.basis).max(axis=1)
        rows = [(call.given, call.point, call.direction) for call in self._calls]
        given, points, directions = np.array(rows).transpose(1, 0, 2)
        basis, indices = instance.basis, [call.value_index for call in self._calls]
        self._given, self._tolerances = given @ basis, self.tolerance(given)
        self._points = points @ basis + instance.solution
        self._directions = instance.lengths[indices, None] * directions @ basis

    def tolerance(self, rows: Array) -> Array:
        own = np.maximum(np.abs(rows) @ self._sizes, self._sizes.min())
        cancelled = largest(self._instance.solution) * np.maximum(np.abs(rows).sum(axis=-1), 1)
        return np.asarray(_AGREEMENT * own + _SHIFT_ROUNDING * cancelled)

    def reply(self, term: int, kind: Kind, given: Array, step: float = 1.0) -> Reply:
        instance = self._instance
        if np.shape(given) != instance.solution.shape:
            raise Mismatch
        i = self._find(
            term, kind, given if kind is Kind.LINEAR else given - instance.solution, step
        )
        call = self._calls[i]
        value = call.value and float(instance.values[call.value_index])
        noise = None if call.error is None else call.error @ instance.basis
        return Reply(self._points[i].copy(), value, self._directions[i].copy(), noise)

    def _find(self, term: int, kind: Kind, given: Array, step: float) -> int:
        """The index of the trace's call: the next one as a rule, or else any at this point."""
        kinds = (Kind.PROX, Kind.DOMAIN) if kind is Kind.PROX else (kind,)
        for i in chain(range(self._turn, len(self._calls)), range(self._turn)):
            call = self._calls[i]
            is_alike = call.term == term and call.kind in kinds
            if is_alike and abs(call.step - step) <= _AGREEMENT * step:  # noqa: SIM102
                if largest(self._given[i] - given) <= self._tolerances[i]:
                    self._turn = i + 1
                    return i
        raise Mismatch


def retrace(trace: Trace, instance: Instance) -> Run:
    """The method's run on the instance. Raises `Mismatch` unless it is the one predicted."""
    replay, solution = _Replay(trace, instance), instance.solution
    terms = traced_terms(replay, trace.setting)
    run = trace.setting.run(terms, instance.basis[0] + solution, solution, trace.steps)
    rows = np.array([state.x for states in trace.run.states for state in states])
    found = np.array([state.x for states in run.states for state in states])
    misses = np.abs(found - solution - rows @ instance.basis).max(axis=1)
    if not (misses <= replay.tolerance(rows)).all():
        raise Mismatch
    return run


def _agrees(trace: Trace, instance: Instance) -> bool:
    try:
        retrace(trace, instance)
    except Mismatch:
        return False
    return True


def confirm(trace: Trace) -> Trace:
    """The trace with its `unit_steps`, once other runs have shown its coefficients to be fixed."""
    rng, size = np.random.default_rng(0), len(trace.recorder.start)
    for unit_steps in (False, True):
        trace = evolve(trace, unit_steps=unit_steps)
        plain = random_instance(trace, rng, size, height=1e-3)
        # The values fell in the trace. Here they rise, which shows any branch on them.
        if _agrees(trace, evolve(plain, values=np.sort(plain.values))):
            break
    else:
        raise NotFixed(_ADAPTIVE)
    # Thresholds, as in gradient clipping or a test of convergence, show at extreme scales. In one
    # dimension unit steps return to earlier points, which a replay cannot tell apart.
    shift = _SHIFT * rng.normal(size=size)
    for instance, reason in (
        (random_instance(trace, rng, size, scale=1e-5, height=1e-2), _ADAPTIVE),
        (random_instance(trace, rng, size, scale=1e3, height=1e2), _ADAPTIVE),
        (random_instance(trace, rng, 1 + unit_steps, height=1e1), _DIMENSION),
        (random_instance(trace, rng, _MANY_VARIABLES, height=1e-1), _DIMENSION),
        (evolve(random_instance(trace, rng, size), solution=shift), _ORIGIN),
    ):
        if not _agrees(trace, instance):
            raise NotFixed(reason)
    return trace
