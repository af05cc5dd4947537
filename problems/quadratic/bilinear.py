"""The generalized bilinear program."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.linear import outline
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.lp import recedes
from quasiopt.framework.utils.arrays import (
    Array,
    Indices,
    Matrix,
    as_vector,
    concatenated,
    is_sparse,
)
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.sparse import (
    FEW_ENTRIES,
    as_stored_matrix,
    csr_from_entries,
    stack_columns,
    stack_rows,
    to_csr,
)
from quasiopt.framework.utils.validators import check_count
from quasiopt.problems.quadratic.equations import Equations, with_slacks
from quasiopt.problems.quadratic.forms import SparseForms, stack_forms
from quasiopt.problems.quadratic.formulation import Formulation, QuadraticProblem
from quasiopt.problems.quadratic.limits import check_size
from quasiopt.problems.quadratic.model import Model, model_from_forms, model_from_terms


@frozen(eq=False, init=False)
class BilinearProgram(QuadraticProblem):
    """Minimise c0·x + xᵀM0·y + d0·y over x in X and y in Y, subject to p rows

        C_i·x + xᵀM_i·y + D_i·y + e_i = 0,   or ≤ 0 where `inequalities` is true.

    Args:
        c0: Gives the size of x.
        M0: Dense, sparse or None.
        d0: Gives the size of y.
        M: The p matrices, each dense, sparse or None; or one array of shape (p, m, n).
        C: Shape (p, m), dense or sparse; zero by default.
        D: Shape (p, n), likewise.
        e: Shape (p,); zero by default.
        inequalities: One flag for each row, or one for all. The ADMM gives each a slack, at the
            end of y.
        over_x: X, any set.
        over_y: Y, any set.
    """

    sizes: tuple[int, int]
    equations: Equations = field(repr=False)
    _slack_rows: Indices = field(repr=False)

    def __init__(
        self,
        c0: ArrayLike,
        M0: Matrix | None,
        d0: ArrayLike,
        *,
        M: Sequence[Matrix | None] | Array | None = None,
        C: Matrix | None = None,
        D: Matrix | None = None,
        e: ArrayLike | None = None,
        inequalities: bool | Sequence[bool] = False,
        over_x: Projector | None = None,
        over_y: Projector | None = None,
    ) -> None:
        c, d = as_vector(c0, "c0"), as_vector(d0, "d0")
        m, n = c.size, d.size
        has_sparse_rows = is_sparse(C) or is_sparse(D)
        has_dense_rows = any(rows is not None and not is_sparse(rows) for rows in (C, D))
        C = None if C is None else as_stored_matrix(C, "C", m)
        D = None if D is None else as_stored_matrix(D, "D", n)
        e = None if e is None else as_vector(e, "e")
        p = _constraint_count(M=M, C=C, D=D, e=e)
        if np.shape(inequalities) not in ((), (p,)):
            raise InputError(f"inequalities has shape {np.shape(inequalities)}, expected ({p},)")
        matrices = [M0, *(() if M is None else M)]
        forms = stack_forms(matrices, ["M0", *(f"M[{i}]" for i in range(len(matrices) - 1))], m, n)
        slack_rows = 1 + np.flatnonzero(np.broadcast_to(inequalities, p))
        X, set_x = outline(over_x, m, "over_x", keep_sparse=True)
        Y, set_y = outline(over_y, n, "over_y", keep_sparse=True)
        has_sparse_forms = isinstance(forms, SparseForms) and any(map(is_sparse, matrices))
        # Slacks add a column each, so many inequalities make D large even in few variables.
        is_large = p * (m + n + slack_rows.size) > FEW_ENTRIES
        stays_sparse = any(map(is_sparse, (C, D, X.A, Y.A))) or (
            is_large and (has_sparse_forms or has_sparse_rows) and not has_dense_rows
        )
        equations = Equations(
            forms.dense_if_quicker() if isinstance(forms, SparseForms) else forms,
            _linear_part(c, C, p, stays_sparse),
            _linear_part(d, D, p, stays_sparse),
            concatenated(0.0, np.zeros(p) if e is None else e),
            X,
            Y,
            (np.zeros(0, np.intp), np.zeros(0, np.intp)),
            (np.arange(m), m + np.arange(n)),
            (set_x, set_y),
        )
        low, high = np.full(slack_rows.size, -np.inf), np.zeros(slack_rows.size)
        self.__attrs_init__((m, n), with_slacks(equations, slack_rows, low, high), slack_rows)

    @staticmethod
    def generate(m: int, n: int, p: int, seed: int = 0) -> "BilinearProgram":
        """A dense random instance with p equations, on [−10, 10]ᵐ × [−10, 10]ⁿ."""
        for name, value in {"m": m, "n": n, "p": p}.items():
            check_count(value, name)
        rng, box = np.random.default_rng(seed), Box(-10, 10)
        C, D = rng.uniform(-2, 2, (p + 1, m)), rng.uniform(-3, 3, (p + 1, n))
        M, e = rng.uniform(-3, 3, (p + 1, m, n)), rng.uniform(-1, 1, p)
        return BilinearProgram(
            C[0], M[0], D[0], M=M[1:], C=C[1:], D=D[1:], e=e, over_x=box, over_y=box
        )

    @override
    def objective(self, x: ArrayLike, y: ArrayLike | None = None) -> float:
        """The objective at (x, y), given apart or as one joined vector."""
        return float(self._model().values(self._lift(x, y))[0])

    @override
    def violation(self, x: ArrayLike, y: ArrayLike | None = None) -> float:
        """The largest violation at (x, y), given apart or as one joined vector."""
        return self._model().violation(self._lift(x, y))

    def existence_condition(self) -> Literal["holds", "fails", "unknown"]:
        """Whether the program has no direction of recession, so that it attains its minimum.

        Such a direction (x, y) ≠ 0 is one of X × Y that keeps each linear row, has xᵀM_i·y = 0
        for each other row, and does not raise the objective's leading term. The condition is
        only sufficient, and assumes a feasible point. It is "unknown" when it hangs on the
        products along directions that move both blocks.
        """
        model, m = self._model(), self.sizes[0]
        is_linear = np.ones(model.count, bool)
        for i in range(model.quadratic_count):
            is_linear[i] = not model.forms.matrix(i).any()
        high = concatenated(0.0, model.high[1:])  # a linear objective must not rise
        rows = LinearConstraints(
            model.linear[is_linear], model.low[is_linear], high[is_linear], model.lower, model.upper
        )
        in_x = np.arange(model.size) < m
        if not recedes(rows, np.ones(model.size, bool)):
            return "holds"
        if model.sets:  # only a box round them is known
            return "unknown"
        # Along a direction in one block alone, every product vanishes.
        if is_linear.all() or recedes(rows, in_x) or recedes(rows, ~in_x):
            return "fails"
        return "unknown"

    @override
    def formulation(self) -> Formulation:
        return Formulation(self._model(), self._lift)

    def _lift(self, x: Any, y: ArrayLike | None = None) -> Array:
        if y is None:
            return as_vector(x, "x and y, joined,", sum(self.sizes))
        return concatenated(as_vector(x, "x", self.sizes[0]), as_vector(y, "y", self.sizes[1]))

    def _model(self) -> Model:
        check_size(sum(self.sizes), self.equations.e.size)
        (m, n), own = self.sizes, self.equations
        Y = evolve(own.Y, A=own.Y.A[:, :n], lower=own.Y.lower[:n], upper=own.Y.upper[:n])
        model = self._model_on_polyhedra(own.X, Y)
        if not any(own.sets):
            return model
        # Beside a set that is not polyhedral, a polyhedral block is a set like the other.
        sets = (own.sets[0] or polyhedron_of(own.X), m), (own.sets[1] or polyhedron_of(Y), n)
        return evolve(model, sets=sets)

    def _model_on_polyhedra(self, X: LinearConstraints, Y: LinearConstraints) -> Model:
        """In the variables (x, y), without the ADMM's slacks."""
        from scipy.sparse import block_diag

        (m, n), own = self.sizes, self.equations
        region = LinearConstraints(
            block_diag([to_csr(X.A), to_csr(Y.A)], "csr"),
            concatenated(X.row_lower, Y.row_lower),
            concatenated(X.row_upper, Y.row_upper),
            concatenated(X.lower, Y.lower),
            concatenated(X.upper, Y.upper),
        )
        low, high = -own.e, -own.e
        low[0] = low[self._slack_rows] = -np.inf
        high[0] = np.inf
        linear, forms = stack_columns(own.C, own.D[:, :n]), own.forms
        if isinstance(forms, SparseForms):
            return model_from_terms(
                (forms.form, forms.i, m + forms.j, forms.value), linear, low, high, region
            )
        return model_from_forms(forms, np.arange(m), m + np.arange(n), (linear, low, high), region)


def _linear_part(cost: Array, rows: Matrix | None, count: int, stays_sparse: bool) -> Matrix:
    """The cost, above the rows of the constraints."""
    if not stays_sparse:
        return np.vstack([cost, np.zeros((count, cost.size)) if rows is None else rows])
    empty = csr_from_entries([], [], [], (count, cost.size))
    return stack_rows([to_csr(cost[None]), empty if rows is None else rows])


def _constraint_count(**parts: Any) -> int:
    given = {name: part for name, part in parts.items() if part is not None}
    counts = {name: part.shape[0] if is_sparse(part) else len(part) for name, part in given.items()}
    if len(set(counts.values())) > 1:
        raise InputError(f"M, C, D and e must have one entry for each row, got shapes {counts}")
    return max(counts.values(), default=0)
