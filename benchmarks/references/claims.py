"""Hands problems with known answers to each entry point, and judges what it claims."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from attrs import evolve
from scipy.optimize import NonlinearConstraint

import quasiopt as q
from benchmarks.references import known_answers as known
from benchmarks.references.known_answers import Program
from quasiopt.framework.utils.arrays import Array

Ways = frozenset[str]
SECONDS = 5


class Trial(NamedTuple):
    """`fault` names a false claim, and is empty if there is none."""

    fault: str
    is_solved: bool
    is_convex: bool
    result: q.Result | None


def _if(holds: object, fault: str) -> str:
    return fault if holds else ""


def judge(program: Program, result: q.Result, slack: float = 0.0) -> Trial:
    """A value may be off by the documented 1e-6 of it, twice over, or by `slack`."""
    best, x, reason = program.optimum, result.x, result.reason
    if not math.isfinite(best):
        wrong = q.Reason.PROVED_UNBOUNDED if best > 0 else q.Reason.PROVED_INFEASIBLE
        has_bound = best < 0 and result.bound is not None
        fault = _if(result.success or reason is wrong or has_bound, "a claim without an optimum")
        expected = q.Status.INFEASIBLE if best > 0 else q.Status.UNBOUNDED
        return Trial(fault, result.status is expected, program.is_convex, result)
    floor = 1e-6 * program.unit_of_value + 1e-14 * program.terms(x)[0] + slack
    allowed, is_feasible = 2e-6 * abs(best) + floor, program.is_feasible(x)
    is_optimal = is_feasible and result.fun <= best + allowed
    claims_optimum = result.guarantee == "global" or (result.success and program.is_convex)
    faults = {
        "a success at an infeasible point": result.success and not is_feasible,
        "an optimum at a worse point": claims_optimum and not is_optimal,
        "a bound above the optimum": result.bound is not None and result.bound > best + allowed,
        "a proof of no optimum": reason in (q.Reason.PROVED_INFEASIBLE, q.Reason.PROVED_UNBOUNDED),
    }
    fault = next((name for name, holds in faults.items() if holds), "")
    return Trial(fault, result.success and is_optimal, program.is_convex, result)


def _polyhedron(p: Program) -> q.Polyhedron:
    A, low, high = p.C[p.is_linear], (p.low - p.k)[p.is_linear], (p.high - p.k)[p.is_linear]
    is_equation = low == high
    rows = [(A[chosen], high[chosen]) for chosen in (~is_equation, is_equation)]
    rows = [(sp.csr_array(A) if p.is_sparse else A, b) if b.size else (None, None) for A, b in rows]
    return q.Polyhedron(*rows[0], *rows[1], lower=p.lower, upper=p.upper)


def by_qcqp(p: Program, prove: bool = False) -> q.Result:
    def function(i: int) -> q.Quadratic:
        Q = sp.csr_array(p.Q[i]) if p.is_sparse else p.Q[i]
        return q.Quadratic(Q if p.Q[i].any() else None, p.C[i], p.k[i])

    constraints = [function(i).between(p.low[i], p.high[i]) for i in range(1, p.k.size)]
    problem = q.QCQP(function(0), constraints, q.Box(p.lower, p.upper))
    return q.solve(problem, prove=prove, time_limit=SECONDS if prove else None)


def by_bilinear(p: Program) -> q.Result:
    """Its blocks are found from the zeros of Q, since a disguise may have shuffled them."""
    y = p.Q[0, 0] != 0
    x, M = ~y, 2 * p.Q[0][~y][:, y]
    result = q.solve(
        q.BilinearProgram(
            p.C[0, x],
            sp.csr_array(M) if p.is_sparse else M,
            p.C[0, y],
            **{"C": p.C[1:, x], "D": p.C[1:, y], "e": (p.k - p.high)[1:]} if p.k.size > 1 else {},
            inequalities=True,
            over_x=q.Box(p.lower[x], p.upper[x]),
            over_y=q.Box(p.lower[y], p.upper[y]),
        )
    )
    point = np.zeros(x.size)
    point[x], point[y] = result.x, result.y
    bound = None if result.bound is None else result.bound + p.k[0]
    return evolve(result, x=point, fun=result.fun + p.k[0], bound=bound)


def by_cvxpy(p: Program) -> q.Result:
    import cvxpy as cp

    x = cp.Variable(p.lower.size)
    curved = [cp.quad_form(x, Q, assume_PSD=p.is_convex) if Q.any() else 0 for Q in p.Q]
    objective, *functions = (f + c @ x + k for f, c, k in zip(curved, p.C, p.k, strict=True))
    constraints = [
        f == high if low == high else f <= high
        for f, low, high in zip(functions, p.low[1:], p.high[1:], strict=True)
    ]
    constraints += [x[j] >= p.lower[j] for j in np.flatnonzero(p.lower > -np.inf)]
    constraints += [x[j] <= p.upper[j] for j in np.flatnonzero(p.upper < np.inf)]
    return q.solve(cp.Problem(cp.Minimize(objective), constraints))


def by_minimize(p: Program, has_gradients: bool = True, objective: object = None) -> q.Result:
    curved = np.flatnonzero(~p.is_linear)[1:]
    jacobian = (lambda x: p.jacobian(x)[curved]) if has_gradients else "2-point"
    limits = NonlinearConstraint(
        lambda x: p.values(x)[curved], p.low[curved], p.high[curved], jacobian
    )
    gradient = (lambda x: p.jacobian(x)[0]) if has_gradients else None
    return q.minimize(
        objective or q.FunctionOracle(lambda x: p.values(x)[0], gradient),
        p.origin + np.zeros(p.lower.size),
        over=_polyhedron(p),
        constraints=[limits] if curved.size else [],
        time_limit=SECONDS,
    )


def plain(
    build: Callable[[np.random.Generator], Program],
    solve: Callable[[Program], q.Result],
    rng: np.random.Generator,
    ways: Ways,
) -> Trial:
    program = known.disguise(build(rng), ways, rng)
    # A `BilinearProgram` has no constant, so its gap is relative to the value without it.
    slack = 2e-6 * abs(program.optimum - program.k[0]) if solve is by_bilinear else 0.0
    try:
        return judge(program, solve(program), slack)
    except q.EmptySetError:  # which is how `Polyhedron` says that it is infeasible
        is_true = program.optimum == math.inf
        return Trial("" if is_true else "an empty set", is_true, program.is_convex, None)


def ratio(kind: str, rng: np.random.Generator, ways: Ways) -> Trial:
    """If f is least at x*, with the value f*, then so is (f − f* + t·D)/D, with the value t."""
    base = known.convex(rng, rank=None if kind == "curved" else 0)
    base = evolve(base, lower=np.maximum(base.lower, -9), upper=np.minimum(base.upper, 9))
    p = known.disguise(base, ways - {"constant", "loose"}, rng)
    n, level = p.lower.size, rng.uniform(0.5, 2) * p.unit_of_value
    d = rng.uniform(-1, 1, n) / p.units
    d0 = 10 * n * (10 ** rng.uniform(3, 9) if "constant" in ways else 1) - np.sum(d * p.origin)
    c, c0 = p.C[0] + level * d, p.k[0] - p.optimum + level * d0
    if "loose" in ways:
        p = known.disguise(p, frozenset({"loose"}), rng)
    if kind == "curved":
        top = q.FunctionOracle(lambda x: (p.Q[0] @ x + c) @ x + c0, lambda x: 2 * p.Q[0] @ x + c)
        bottom = q.FunctionOracle(lambda x: d @ x + d0, lambda x: d)
        result = by_minimize(p, objective=q.Ratio(top, bottom))
    elif kind == "maximum":  # the second ratio is lower everywhere
        pieces = q.MaxOfRatios([c, c - level * d], [c0, c0 - level * d0], [d, d], [d0, d0])
        result = by_minimize(p, objective=pieces)
    elif kind == "sum":
        halves = [c / 2, c / 2], [c0 / 2, c0 / 2], [d, d], [d0, d0]
        result = q.solve(q.SumOfRatios(*halves, over=_polyhedron(p)))
    else:
        result = q.solve(q.FractionalProgram(None, (-c, -c0), (d, d0), _polyhedron(p)))
    return judge(evolve(p, optimum=level), result)


def pooling(rng: np.random.Generator, ways: Ways) -> Trial:
    """Haverly's first network, whose published optimum is −400, in other units."""
    flow, price, sulphur = 10 ** rng.uniform(-4, 4, 3) if "units" in ways else np.ones(3)
    most = flow * (10 ** rng.uniform(6, 30) if "loose" in ways else 300)
    sources = {"a": (6, 3), "b": (16, 1), "c": (10, 2)}
    products = {"x": (9, 100, 2.5), "y": (15, 200, 1.5)}
    arcs = {("a", "p"): 1.0, ("b", "p"): 1.0}
    arcs |= {(tail, head): most for tail in "pc" for head in "xy"}
    network = q.PoolingNetwork(
        {k: q.Source(price * c, {"s": sulphur * s}, upper=most) for k, (c, s) in sources.items()},
        {"p": most},
        {
            k: q.Blend(price * c, quality_upper={"s": sulphur * s}, upper=flow * v)
            for k, (c, v, s) in products.items()
        },
        arcs,
    )
    result, best = q.solve(network), -400 * flow * price
    is_optimal = abs(result.fun / best - 1) < 2e-6
    is_false = result.fun < best * (1 + 2e-6) or (result.bound or -math.inf) > best * (1 - 2e-6)
    return Trial(_if(is_false, "a value or a bound beyond the optimum"), is_optimal, False, result)


def lagrangian(is_feasible: bool, rng: np.random.Generator, ways: Ways) -> Trial:
    """That of a convex QP on a box. It has a saddle point just if the QP is feasible."""
    base = known.convex(rng, rank=9) if is_feasible else known.infeasible(rng, curved=False)
    base = evolve(base, lower=np.maximum(base.lower, -9), upper=np.minimum(base.upper, 9))
    p = known.disguise(base, ways - {"loose"}, rng)

    def weights(y: Array) -> Array:
        return np.append(1.0, y)

    sides = np.append(0.0, p.high[1:])
    result = q.find_saddle(
        lambda x, y: weights(y) @ (p.values(x) - sides),
        p.origin + np.zeros(p.lower.size),
        np.zeros(p.k.size - 1),
        lambda x, y: weights(y) @ p.jacobian(x),
        lambda x, y: (p.values(x) - sides)[1:],
        q.Box(p.lower, p.upper),
        q.Box(np.where(p.low == p.high, -np.inf, 0.0)[1:]),
        time_limit=SECONDS if is_feasible else SECONDS / 10,
    )
    if not is_feasible:
        return Trial(_if(result.success, "a saddle point where there is none"), True, False, result)
    allowed = 2e-6 * abs(p.optimum) + 1e-6 * p.unit_of_value + 1e-14 * p.terms(result.x)[0]
    is_right = abs(result.fun - p.optimum) <= allowed
    return Trial(
        _if(result.success and not is_right, "a wrong value"), result.success, True, result
    )


def game(rng: np.random.Generator, ways: Ways) -> Trial:
    """A matrix game, whose gap at any pair of strategies has a closed form."""
    A = rng.integers(-5, 6, rng.integers(2, 7, 2)).astype(float)
    if "repeats" in ways:
        A = np.vstack([A, A[:1]])
    if "traces" in ways:
        A = np.where(A == 0, 1e-16, A)
    unit = 10 ** rng.uniform(-6, 6) if "units" in ways else 1.0
    A = unit * (A + (10 ** rng.uniform(3, 9) if "constant" in ways else 0.0))
    x0, y0 = (np.eye(size)[0] for size in A.shape)
    gradients = (None, None) if "sparse" in ways else (lambda x, y: A @ y, lambda x, y: x @ A)
    sets = q.Simplex(), q.Simplex()
    result = q.find_saddle(lambda x, y: x @ A @ y, x0, y0, *gradients, *sets, time_limit=SECONDS)
    is_closed = (result.x @ A).max() - (A @ result.y).min() <= 2e-6 * (
        abs(result.fun) + 1e-3 * unit
    )
    return Trial(_if(result.success and not is_closed, "an open gap"), result.success, True, result)


_PROGRAMS = {
    "LP": partial(known.convex, rank=0),
    "convex QP": known.convex,
    "convex QCQP": partial(known.convex, curved=2),
    "conflicting inequalities": partial(known.infeasible, curved=False),
    "disjoint balls": partial(known.infeasible, curved=True),
    "unbounded LP": partial(known.unbounded, curved=False),
    "unbounded QP": partial(known.unbounded, curved=True),
    "concave": partial(known.on_vertices, bilinear=False),
    "eigenvalue": known.on_sphere,
}
_SOLVERS = {"solve": by_qcqp, "CVXPY": by_cvxpy, "minimize": by_minimize}

KINDS: dict[str, Callable[[np.random.Generator, Ways], Trial]] = {
    f"{entry}: {kind}": partial(plain, build, solve)
    for entry, solve in _SOLVERS.items()
    for kind, build in _PROGRAMS.items()
} | {
    "solve: concave, with a proof": partial(
        plain, _PROGRAMS["concave"], partial(by_qcqp, prove=True)
    ),
    "solve: bilinear": partial(plain, partial(known.on_vertices, bilinear=True), by_bilinear),
    "solve: sum of ratios": partial(ratio, "sum"),
    "solve: fractional": partial(ratio, "fractional"),
    "solve: pooling": pooling,
    "minimize: no gradients": partial(
        plain, known.convex, partial(by_minimize, has_gradients=False)
    ),
    "minimize: maximum of ratios": partial(ratio, "maximum"),
    "minimize: curved ratio": partial(ratio, "curved"),
    "find_saddle: Lagrangian": partial(lagrangian, True),
    "find_saddle: infeasible Lagrangian": partial(lagrangian, False),
    "find_saddle: matrix game": game,
}


def trial(kind: str, seed: int, ways: Ways | None = None) -> Trial:
    """Without `ways`, each disguise is taken with a chance of a half."""
    rng = np.random.default_rng(seed)
    drawn = frozenset(way for way in known.DISGUISES if rng.uniform() < 0.5)
    return KINDS[kind](rng, drawn if ways is None else ways)
