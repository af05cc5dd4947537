"""Published QCQPs, read and judged without quasiopt, and the solvers that we compare with."""

import contextlib
import itertools
import json
import time
from pathlib import Path
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen
from scipy import sparse
from scipy.optimize import minimize

import quasiopt as q
from quasiopt.framework.utils.arrays import Array

QUIET_IPOPT = {
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "print_time": False,
    "inputs_check": False,
}


@frozen(eq=False)
class Instance:
    """Row 0 is the objective; row i is xᵀQ_i·x + c_i·x + constant_i."""

    Q: list[Any]
    c: Any
    constant: Array
    sides: Array
    box: Array
    best: float

    @classmethod
    def read(cls, path: Path) -> Self:
        data = json.loads(path.read_text())
        n, rows = data["n"], [data["objective"], *data["constraints"]]
        Q = []
        for row in rows:
            i, j, value = np.reshape(row["quadratic"], (-1, 3)).T
            Q.append(sparse.coo_array((value, (i.astype(int), j.astype(int))), (n, n)))
        entries = [(k, *entry) for k, row in enumerate(rows) for entry in row["linear"]]
        k, index, value = np.reshape(entries, (-1, 3)).T
        c = sparse.csr_array((value, (k.astype(int), index.astype(int))), (len(rows), n))

        def limits(lower: Any, upper: Any) -> Array:
            pair = np.array([lower, upper], float)
            return np.where(np.isnan(pair), [[-np.inf], [np.inf]], pair)

        sides = limits(*([row.get(side) for row in rows] for side in ("lower", "upper")))
        constant = np.array([row.get("constant", 0.0) for row in rows])
        return cls(Q, c, constant, sides, limits(data["lower"], data["upper"]), data["best_known"])

    @classmethod
    def sparse_family(cls, n: int) -> Self:
        """n/2 rows a·x_i·x_j + b·x_l ≤ r on [0, 1]ⁿ, which a hidden point meets with room."""
        rng, m = np.random.default_rng(0), n // 2
        x, (a, b), i = rng.uniform(0.1, 0.9, n), rng.normal(size=(2, m)), rng.integers(n, size=m)
        j, last = (i + rng.integers(1, n // 2, m)) % n, (i + rng.integers(n // 2, n, m)) % n
        Q = [sparse.coo_array((rng.normal(size=n), (np.arange(n), rng.permutation(n))), (n, n))]
        Q += [sparse.coo_array((a[[k]], (i[[k]], j[[k]])), (n, n)) for k in range(m)]
        rows = sparse.csr_array((b, (np.arange(m), last)), (m, n))
        c = sparse.vstack([sparse.csr_array(rng.normal(size=(1, n))), rows], "csr")
        high = np.r_[np.inf, a * x[i] * x[j] + b * x[last] + 0.05]
        sides, box = np.array([np.full(m + 1, -np.inf), high]), np.outer([0.0, 1.0], np.ones(n))
        return cls(Q, c, np.zeros(m + 1), sides, box, 0.0)

    def disguised(self, seed: int) -> Self:
        """The same problem with its variables shuffled, and rescaled by 0.01 to 100."""
        rng, n = np.random.default_rng(seed), self.c.shape[1]
        order, units = rng.permutation(n), 10 ** rng.uniform(-2, 2, n)
        T = sparse.csr_array((units, (order, np.arange(n))))
        Q = [sparse.coo_array(T.T @ Q @ T) for Q in self.Q]
        return evolve(self, Q=Q, c=sparse.csr_array(self.c @ T), box=self.box[:, order] / units)

    def rescaled(self, seed: int) -> Self:
        """The same problem with each variable and constraint in units of 1e-3 to 1e3."""
        rng = np.random.default_rng(seed)
        units = 10 ** rng.uniform(-3, 3, self.c.shape[1])
        factors = np.r_[1, 10 ** rng.uniform(-3, 3, len(self.Q) - 1)]
        T = sparse.diags_array(units)
        return evolve(
            self,
            Q=[sparse.coo_array(f * (T @ Q @ T)) for f, Q in zip(factors, self.Q, strict=True)],
            c=sparse.csr_array(sparse.diags_array(factors) @ self.c @ T),
            constant=self.constant * factors,
            sides=self.sides * factors,
            box=self.box / units,
        )

    def middle(self) -> Array:
        """The middle of the box; for an unbounded variable, its value nearest to 0."""
        is_bounded = np.isfinite(self.box).all(axis=0)
        return np.where(
            is_bounded, np.where(is_bounded, self.box, 0).mean(0), np.clip(0, *self.box)
        )

    def _linear_rows(self) -> list[Any]:
        c = self.c
        return [
            sparse.coo_array((c.data[a:b], (c.indices[a:b],)), c.shape[1:])
            for a, b in itertools.pairwise(c.indptr)
        ]

    def problem(self) -> q.QCQP:
        parts = zip(self.Q, self._linear_rows(), self.constant.tolist(), strict=True)
        objective, *rows = (q.Quadratic(*part) for part in parts)
        sides = self.sides.T[1:].tolist()
        constraints = [row.between(*pair) for row, pair in zip(rows, sides, strict=True)]
        return q.QCQP(objective, constraints, q.Box(*self.box))

    def excess(self, x: Array | None) -> float:
        """The relative distance above the best known value; inf if `x` is infeasible by 1e-6."""
        if x is None:
            return np.inf
        rows = (
            np.array([Q.data @ (x[Q.row] * x[Q.col]) for Q in self.Q]) + self.c @ x + self.constant
        )
        values, (low, high) = np.r_[rows, x], np.hstack([self.sides, self.box])
        if np.maximum(low - values, values - high).max() >= 1e-6:
            return np.inf
        return float(rows[0] - self.best) / max(abs(self.best), 1.0)

    def is_solved_by(self, x: Array | None) -> bool:
        return self.excess(x) <= 1e-4

    def expressions(self, x: Any) -> list[Any]:
        """Each row in a peer's own symbols."""
        return [
            sum(
                float(v) * x[i] * x[j]
                for i, j, v in zip(Q.row.tolist(), Q.col.tolist(), Q.data, strict=True)
            )
            + sum(v * x[i] for i, v in zip(c.coords[0].tolist(), c.data.tolist(), strict=True))
            + float(constant)
            for Q, c, constant in zip(self.Q, self._linear_rows(), self.constant, strict=True)
        ]


def _ipopt(instance: Instance, options: dict[str, float]) -> tuple[Any, dict[str, Array]]:
    """The solver, and the bounds to call it with."""
    import casadi

    x, (box, sides) = casadi.SX.sym("x", instance.box.shape[1]), (instance.box, instance.sides)
    objective, *rows = instance.expressions(x)
    model = {"x": x, "f": objective, "g": casadi.vertcat(*rows)}
    options = QUIET_IPOPT | {"ipopt.bound_relax_factor": 0} | options
    limits = {"lbx": box[0], "ubx": box[1], "lbg": sides[0, 1:], "ubg": sides[1, 1:]}
    return casadi.nlpsol("nlp", "ipopt", model, options), limits


def ipopt_from(instance: Instance, x0: Array) -> Array | None:
    """Its point, if it claims success."""
    solver, limits = _ipopt(instance, {"ipopt.constr_viol_tol": 1e-7})
    x = np.ravel(solver(x0=x0, **limits)["x"])
    return x if solver.stats()["success"] else None


def ipopt_multistart(instance: Instance, seconds: float, enough: float = -np.inf) -> Array | None:
    """The best feasible point from uniform starts, in the given time or until `enough` excess."""
    end, rng, box = time.perf_counter() + seconds, np.random.default_rng(0), instance.box
    solver, limits = _ipopt(instance, {"ipopt.max_wall_time": seconds, "ipopt.max_iter": 500})
    low = np.where(np.isfinite(box[0]), box[0], np.minimum(box[1], 0) - 10)
    high, found = np.where(np.isfinite(box[1]), box[1], low + 20), []
    while not found or (time.perf_counter() < end and instance.excess(found[-1]) > enough):
        found.append(np.ravel(solver(x0=rng.uniform(low, high), **limits)["x"]))
    return min(found, key=instance.excess)


def scip(instance: Instance, seconds: float) -> Array | None:
    return scip_alone(instance, seconds, 1e-7)[0]


def scip_alone(
    instance: Instance, seconds: float, tolerance: float = 1e-6
) -> tuple[Array | None, bool]:
    """Its best point, and whether it closed a relative gap of 1e-6, which is ours."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": seconds, "numerics/feastol": tolerance, "limits/gap": 1e-6})
    x, top = [model.addVar(lb=low, ub=high) for low, high in instance.box.T], model.addVar(lb=None)
    objective, *rows = instance.expressions(x)
    model.addCons(objective <= top)
    for row, (low, high) in zip(rows, instance.sides.T[1:].tolist(), strict=True):
        model.addCons(pyscipopt.ExprCons(row, max(low, -1e20), min(high, 1e20)))
    model.setObjective(top)
    with contextlib.suppress(Exception):  # it gives up on numerical trouble, but keeps its points
        model.optimize()
    found = [np.array([solution[v] for v in x]) for solution in model.getSols()[:20]]
    return min(found, key=instance.excess, default=None), model.getStatus() in (
        "optimal",
        "gaplimit",
    )


def rounded_relaxation(A: Array) -> float:
    """min ‖x‖² with xᵀA_i·x ≥ 1: the semidefinite relaxation's top eigenvector, made feasible."""
    import cvxpy as cp

    size = np.trace(A[0]) / len(A[0])
    X, flat = cp.Variable(A[0].shape, PSD=True), A.reshape(len(A), -1) / size
    cp.Problem(cp.Minimize(cp.trace(X)), [flat @ cp.vec(X, "C") >= 1]).solve(solver="SCS")
    x = np.linalg.eigh(X.value)[1][:, -1]
    return float(1 / (A @ x @ x).min())


def slsqp(A: Array, x0: Array) -> float:
    """The same problem from `x0`, rescaled so that SLSQP's tolerance means something."""
    unit, flat = float(np.linalg.norm(x0)), A.reshape(-1, x0.size)

    def halves(x: Array) -> Array:
        return unit**2 * (flat @ x).reshape(len(A), -1)

    rows = {"type": "ineq", "fun": lambda x: halves(x) @ x - 1, "jac": lambda x: 2 * halves(x)}
    x = minimize(
        lambda x: x @ x,
        x0 / unit,
        jac=lambda x: 2 * x,
        constraints=rows,
        method="SLSQP",
        options={"maxiter": 1000},
    ).x
    return float(x @ x / (A @ x @ x).min())


def ipopt_ratios(problem: q.SumOfRatios, x0: Array, seconds: float) -> float:
    """Ipopt on the ratios themselves; inf if it ends outside the set."""
    import casadi

    region, x = problem._region, casadi.MX.sym("x", x0.size)
    tops, bottoms = casadi.DM(problem.C) @ x + problem.p, casadi.DM(problem.D) @ x + problem.q
    model = {"x": x, "f": casadi.sum1(tops / bottoms), "g": casadi.DM(region.A) @ x}
    options = {
        "ipopt.max_wall_time": seconds,
        "ipopt.bound_relax_factor": 0,
        "ipopt.jac_d_constant": "yes",
    }
    solver = casadi.nlpsol("nlp", "ipopt", model, QUIET_IPOPT | options)
    found = np.ravel(solver(x0=x0, lbx=region.lower, ubx=region.upper, ubg=region.row_upper)["x"])
    return problem.objective(found) if problem.violation(found) < 1e-6 else np.inf
