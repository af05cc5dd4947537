"""Eight problems as people write them in CVXPY, each with a reference that owes us nothing."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize, shgo


class Written(NamedTuple):
    """A problem and its optimal value.

    Attributes:
        own_route: CVXPY's way to a feasible value, if it has one.
        by_dccp: The dccp package's, if it needs the problem written anew.
    """

    problem: cp.Problem
    best: float
    own_route: Callable[[], float] | None = None
    by_dccp: Callable[[], float] | None = None


def dccp_value(problem: cp.Problem) -> float:
    """The best of ten random starts; inf if it breaks a row by 1e-4."""
    import dccp

    for variable in problem.variables():
        variable.value = None
    dccp.dccp(problem, k_ccp=10, seed=0, parallel=False)
    is_feasible = all(np.max(one.violation()) < 1e-4 for one in problem.constraints)
    return float(problem.objective.value) if is_feasible else np.inf


def _moduli(A: np.ndarray, x: cp.Variable) -> list[cp.Expression]:
    """|A·z| for z = x[:n] + i·x[n:], since dccp takes only real variables."""
    return [cp.norm(np.block([[a.real, -a.imag], [a.imag, a.real]]) @ x) for a in A]


def _complex(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def circles() -> Written:
    """Ten in the unit square. De Groot, Peikert and Würtz proved the radius."""
    i, j = np.triu_indices(10, 1)
    centres, r = cp.Variable((10, 2)), cp.Variable()
    apart = cp.norm(centres[i] - centres[j], axis=1) >= 2 * r
    return Written(
        cp.Problem(cp.Maximize(r), [apart, centres >= r, centres <= 1 - r]), 0.148204322565
    )


def factorisation() -> Written:
    """A non-negative matrix of rank 2 has non-negative factors, so the SVD gives the optimum."""
    X = np.random.default_rng(0).uniform(1, 2, (8, 6))
    W, H = cp.Variable((8, 2), nonneg=True), cp.Variable((2, 6), nonneg=True)
    tail = np.linalg.svd(X, compute_uv=False)[2:]
    return Written(cp.Problem(cp.Minimize(cp.sum_squares(X - W @ H))), float(tail @ tail))


def beamforming() -> Written:
    """Four antennas serve eight users. The reference is SLSQP's best of 40 starts."""
    rng = np.random.default_rng(0)
    H = _complex(rng, 8, 4)
    w = cp.Variable(4, complex=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.abs(H @ w) >= 1])

    def power(beam: np.ndarray) -> float:
        return float(np.vdot(beam, beam).real / np.abs(H @ beam).min() ** 2)

    def relaxation() -> float:
        X = cp.Variable((4, 4), hermitian=True)
        rows = [X >> 0, cp.real(cp.diag(H @ X @ H.conj().T)) >= 1]
        cp.Problem(cp.Minimize(cp.real(cp.trace(X))), rows).solve()
        sizes, axes = np.linalg.eigh(X.value)
        return min(map(power, _complex(rng, 100, 4) * sizes.clip(0) ** 0.5 @ axes.T))

    def convex_concave() -> float:
        x = cp.Variable(8)
        return dccp_value(
            cp.Problem(cp.Minimize(cp.sum_squares(x)), [m >= 1 for m in _moduli(H, x)])
        )

    heard = {"type": "ineq", "fun": lambda x: np.abs(H @ x.view(complex).copy()) ** 2 - 1}
    ends = (
        minimize(lambda x: x @ x, x0, constraints=heard, tol=1e-12).x.copy()
        for x0 in rng.normal(size=(40, 8))
    )
    return Written(problem, min(power(x.view(complex)) for x in ends), relaxation, convex_concave)


def phase_retrieval() -> Written:
    """Eight complex numbers from 48 intensities, which the planted signal fits exactly."""
    rng = np.random.default_rng(0)
    A = _complex(rng, 48, 8)
    intensities = np.abs(A @ _complex(rng, 8)) ** 2
    z = cp.Variable(8, complex=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.square(cp.abs(A @ z)) - intensities)))

    def relaxation() -> float:
        X = cp.Variable((8, 8), hermitian=True)
        rows = [X >> 0, cp.real(cp.diag(A @ X @ A.conj().T)) == intensities]
        cp.Problem(cp.Minimize(cp.real(cp.trace(X))), rows).solve()
        sizes, axes = np.linalg.eigh(X.value)
        return float(((sizes[-1] * np.abs(A @ axes[:, -1]) ** 2 - intensities) ** 2).sum())

    def convex_concave() -> float:
        x = cp.Variable(16)
        rows = [m == b for m, b in zip(_moduli(A, x), intensities**0.5, strict=True)]
        dccp_value(cp.Problem(cp.Minimize(0), rows))
        return float(((np.abs(A @ (x.value[:8] + 1j * x.value[8:])) ** 2 - intensities) ** 2).sum())

    return Written(problem, 0.0, relaxation, convex_concave)


def max_cut() -> Written:
    """Sixteen nodes, so that every cut can be tried."""
    rng = np.random.default_rng(0)
    W = np.triu(rng.integers(1, 10, (16, 16)) * (rng.uniform(size=(16, 16)) < 0.5), 1)
    L = (np.diag((W + W.T).sum(axis=1)) - W - W.T) / 4
    x = cp.Variable(16)
    problem = cp.Problem(cp.Maximize(cp.quad_form(x, L)), [cp.square(x) == 1])

    def best_of(cuts: np.ndarray) -> float:
        return float(((cuts @ L) * cuts).sum(axis=1).max())

    def relaxation() -> float:
        X = cp.Variable((16, 16), PSD=True)
        cp.Problem(cp.Maximize(cp.trace(L @ X)), [cp.diag(X) == 1]).solve()
        sizes, axes = np.linalg.eigh(X.value)
        return best_of(np.sign(rng.normal(size=(100, 16)) * sizes.clip(0) ** 0.5 @ axes.T))

    return Written(problem, best_of(np.array([*itertools.product([-1, 1], repeat=16)])), relaxation)


def haverly() -> Written:
    """The first of his pooling problems, whose published profit is 400."""
    feed, pooled, direct = (cp.Variable(2, nonneg=True) for _ in range(3))
    sulphur, made = cp.Variable(), pooled + direct
    rows = [cp.sum(feed) == cp.sum(pooled), sulphur * cp.sum(pooled) == np.array([3, 1]) @ feed]
    rows += [sulphur * pooled + 2 * direct <= cp.multiply([2.5, 1.5], made), made <= [100, 200]]
    profit = np.array([9, 15]) @ made - np.array([6, 16]) @ feed - 10 * cp.sum(direct)
    return Written(cp.Problem(cp.Maximize(profit), rows), 400.0)


def sum_of_ratios() -> Written:
    """Five ratios of three variables. The reference is SciPy's simplicial global search."""
    rng = np.random.default_rng(3)
    (C, D), c = rng.uniform([[[-2]], [[0]]], 2, (2, 5, 3)), rng.normal(size=5)
    x = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum((C @ x + c) / (D @ x + 0.5))), [cp.sum(x) <= 4])
    budget = {"type": "ineq", "fun": lambda x: 4 - x.sum()}
    found = shgo(
        lambda x: ((C @ x + c) / (D @ x + 0.5)).sum(), [(0, 4)] * 3, constraints=budget, iters=3
    )
    return Written(problem, float(found.fun))


def max_min_sinr() -> Written:
    """Ten links under one power budget, in watts. A Perron root gives the optimum."""
    rng = np.random.default_rng(0)
    own, cross = (
        10 ** rng.uniform(-8, -7, 10),
        10 ** rng.uniform(-11, -9, (10, 10)) * (1 - np.eye(10)),
    )
    p = cp.Variable(10, nonneg=True)
    sinr = cp.multiply(own, p) / (cross @ p + 1e-10)
    problem = cp.Problem(cp.Maximize(cp.min(sinr)), [cp.sum(p) <= 2])

    def bisection() -> float:  # in units of the noise; with its default solver it gives 0
        scaled = cp.multiply(1e10 * own, p) / (1e10 * cross @ p + 1)
        return cp.Problem(cp.Maximize(cp.min(scaled)), problem.constraints).solve("HIGHS", qcp=True)

    root = np.abs(np.linalg.eigvals((cross + 1e-10 / 2) / own[:, None])).max()
    return Written(problem, float(1 / root), bisection)


MODELS = (
    circles,
    factorisation,
    beamforming,
    phase_retrieval,
    max_cut,
    haverly,
    sum_of_ratios,
    max_min_sinr,
)
