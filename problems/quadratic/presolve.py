"""Makes a model fit for first-order methods: tight bounds, even scales, no needless variables."""

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.arrays import Array, Indices, Matrix
from quasiopt.framework.deadline import check_deadline
from quasiopt.framework.solvers.constraints import LinearConstraints, nonzeros
from quasiopt.problems.quadratic.calculus import by_pairs, calculus_of
from quasiopt.problems.quadratic.forms import DenseForms, SparseForms
from quasiopt.problems.quadratic.model import Model, assembled, by_rows

# Units need only be roughly right, so a large model spends few passes over its terms on them.
_BALANCING_WORK, _BALANCING_STEPS = 2e7, (15, 500)
_FEW_ENTRIES = 20_000  # in dense forms, up to which their speed is not missed
_SAMPLES = 3  # points at which the rows' slopes are measured; one could be a row's flat spot


@frozen(eq=False)
class Presolved:
    """A model made ready, and the way back to its source.

    Attributes:
        source: The given model, with tightened bounds.
        units: The unit of each of its variables.
        model: The model in the variables `kept`, measured in their units.
        defined: The other variables: one for each constraint row of `definitions`.
        pricing: Takes weights on the rows of `model` to the weights on those of `source` that give
            the same sum, but for the defined variables.
        factors: By which each row of `model` was multiplied.
    """

    source: Model
    units: Array
    model: Model
    kept: Indices
    defined: Indices
    definitions: Model | None
    pricing: Matrix
    factors: Array

    def prices(self, weights: Array) -> Array:
        """The multipliers of the source's rows, for those of the model's."""
        prices: Array = self.pricing @ weights
        return prices / float(prices[0])

    def contract(self, v: Array) -> Array:
        return (v / self.units)[self.kept]

    def expand(self, v: Array) -> Array:
        full = np.zeros(self.units.size)
        full[self.kept] = v
        if self.definitions is not None:
            full[self.defined] = self.definitions.rows(v)[1:] - self.definitions.low[1:]
        return full * self.units


def presolved(model: Model) -> Presolved:
    """Raises `OutOfTime` between its steps, each a few passes over the terms."""
    source = _tightened(_as_terms(model))
    check_deadline()
    units = _units(source)
    scaled = source.scaled(np.ones(source.low.size), units)
    smaller, kept, defined, definitions, mixing = _reduced(scaled)
    check_deadline()
    factors = _row_factors(smaller)
    check_deadline()
    model = smaller.scaled(factors, np.ones(smaller.size))
    return Presolved(source, units, model, kept, defined, definitions, mixing.T * factors, factors)


def _as_terms(model: Model) -> Model:
    """Small dense forms as sparse ones, to which more of the solver applies."""
    forms = model.forms
    if isinstance(forms, SparseForms) or np.prod(forms.shape) > _FEW_ENTRIES:
        return model
    stack = np.array([forms.matrix(k) for k in range(model.curved)])
    form, i, j = np.nonzero(stack)
    return evolve(model, forms=SparseForms(forms.shape, form, i, j, stack[form, i, j]))


def _tightened(model: Model) -> Model:
    """The model with the bounds that its linear rows imply."""
    lower, upper = model.polyhedron().implied_bounds()
    return evolve(model, lower=lower, upper=upper)


def _units(model: Model) -> Array:
    """A typical size for each variable, which follows any change of the user's units.

    It is the size of the bounds, unless they are missing or far wider than the size at which the
    terms of each row balance, in the least-squares sense on logarithms.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import LinearOperator, lsqr

    n, forms = model.size, model.forms
    quadratic = model.terms() if isinstance(forms, SparseForms) else _representatives(model)
    row, column, slope = nonzeros(model.linear)
    sides = np.abs(np.r_[model.low, model.high])
    sided = np.flatnonzero(np.isfinite(sides) & (sides > 0))
    absent = np.full(row.size + sided.size, n)  # a stand-in variable, whose column is dropped
    rows = np.r_[quadratic[0], row, sided % len(model.low)]
    first, second = np.r_[quadratic[1], column, absent[row.size :]], np.r_[quadratic[2], absent]
    logs = np.log(np.abs(np.r_[quadratic[3], slope, sides[sided]]))
    ends = np.abs([model.lower, model.upper])
    reach, finite = ends.max(axis=0), np.where(np.isfinite(ends), ends, 0).max(axis=0)
    hinted, term, weight = np.flatnonzero(finite), np.arange(rows.size), 0.1
    system = coo_array(
        (
            np.r_[np.ones(3 * term.size), np.full(hinted.size, weight)],
            (
                np.r_[term, term, term, term.size + np.arange(hinted.size)],
                np.r_[first, second, n + 1 + rows, hinted],
            ),
        ),
        shape=(term.size + hinted.size, n + 1 + len(model.low)),
    ).tocsc()[:, np.r_[:n, n + 1 : n + 1 + len(model.low)]]
    lengths = np.sqrt(system.multiply(system).sum(axis=0)).clip(weight)
    system = system / lengths
    transposed = system.T

    def times(vector: Array) -> Array:
        check_deadline()
        return np.asarray(system @ vector)

    solution = lsqr(
        LinearOperator(system.shape, times, transposed.dot, dtype=np.float64),
        np.r_[-logs, weight * np.log(finite[hinted])],
        atol=1e-6,
        btol=1e-6,
        iter_lim=int(np.clip(_BALANCING_WORK / (1 + term.size), *_BALANCING_STEPS)),
    )[0]
    balanced = np.exp((solution / lengths)[:n])
    nearest = np.abs(np.clip(0, model.lower, model.upper))
    trusted = (reach > 0) & (reach < 100 * balanced)
    return np.asarray(np.where(trusted, reach, np.maximum(balanced, nearest)))


def _representatives(model: Model) -> tuple[Indices, Indices, Indices, Array]:
    """Terms that stand for dense forms: a diagonal of each, weighted as if it were the whole."""
    assert isinstance(model.forms, DenseForms)
    forms, (count, m, n) = model.forms, model.forms.shape
    form, k = np.divmod(np.arange(count * max(m, n)), max(m, n))
    i, j = k % m, k % n
    value = forms.stack[form, i, j] * forms.form_scale[form] * forms.x_scale[i] * forms.y_scale[j]
    kept = value != 0
    return form[kept], model.left[i[kept]], model.right[j[kept]], max(m, n) * value[kept]


def likely_box(model: Model) -> tuple[Array, Array]:
    """The part of a scaled model's box within 1 of its point nearest to 0."""
    center = np.clip(0, model.lower, model.upper)
    return np.maximum(model.lower, center - 1), np.minimum(model.upper, center + 1)


def _row_factors(model: Model) -> Array:
    """Typical gradients get length 1, except the objective's, whose entries get near 1."""
    rng, calculus, squares = np.random.default_rng(0), calculus_of(model), np.zeros(model.low.size)
    for _ in range(_SAMPLES):
        jacobian = calculus.jacobian(rng.uniform(*likely_box(model)))
        squares += (jacobian * jacobian) @ np.ones(model.size) / _SAMPLES
    squares[0] /= model.size
    return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))


def _reduced(model: Model) -> tuple[Model, Indices, Indices, Model | None, Matrix]:
    """Substitute variables that just name a sum of products; drop rows that always hold.

    The last result gives the new rows as sums of the old.
    """
    from scipy.sparse import eye_array

    n, count, linear = model.size, model.low.size, model.linear
    mixing, low, high = eye_array(count, format="csr"), model.low, model.high
    if not isinstance(model.forms, SparseForms):
        return model, np.arange(n), np.arange(0), None, mixing
    single = np.flatnonzero(((np.diff(linear.indptr) == 1) & (low == high))[: model.curved])
    defined, first = np.unique(linear.indices[linear.indptr[single]], return_index=True)
    free = ~np.isin(defined, np.r_[model.left, model.right])
    defined, sources = defined[free], single[first][free]
    kept = np.delete(np.arange(n), defined)
    if not kept.size:
        return model, np.arange(n), np.arange(0), None, mixing
    row, i, j, value = model.terms()
    first, second, quadratic = by_pairs(
        row, np.searchsorted(kept, i), np.searchsorted(kept, j), value, count
    )
    lower, upper = model.lower[kept], model.upper[kept]
    box = LinearConstraints.from_rows(kept.size, lower=lower, upper=upper)

    def terms_of(rows: Matrix) -> tuple[Indices, Indices, Indices, Array]:
        row, pair, value = nonzeros(rows)
        return row, first[pair], second[pair], value

    definitions = None
    if defined.size:
        # Row s says form_s + a·w = b. Put w = (b − form_s)/a in every row; row s then bounds w.
        a, b = linear.data[linear.indptr[sources]], low[sources]
        shares, linear = linear[:, defined] / a, linear[:, kept]
        picker = mixing[sources]
        mixing = by_rows(mixing - shares @ picker - picker.T @ (picker / a[:, None]))
        low, high, quadratic = low - shares @ b, high - shares @ b, mixing @ quadratic
        low[sources], high[sources] = model.lower[defined] - b / a, model.upper[defined] - b / a
        own, offsets = np.r_[0, sources], np.r_[0, -b / a]
        definitions = assembled(terms_of(quadratic[own]), linear[own], offsets, offsets, box)
    whole = terms_of(quadratic)
    least, most = _ranges(whole, linear, lower, upper)
    needed = np.flatnonzero((least < low - 1e-12) | (most > high + 1e-12))
    flat = np.bincount(whole[0], minlength=count)[needed] == 0
    needed = np.r_[0, needed[~flat], needed[flat]]  # the order that `assembled` keeps
    smaller = assembled(terms_of(quadratic[needed]), linear[needed], low[needed], high[needed], box)
    return smaller, kept, defined, definitions, mixing[needed]


def _ranges(
    terms: tuple[Indices, Indices, Indices, Array], linear: Matrix, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Bounds on each row over the box, by interval arithmetic."""
    (row, i, j, value), (line, column, slope) = terms, nonzeros(linear)
    ends = np.clip([lower, upper], -1e100, 1e100)
    corners = np.hstack(
        [
            value * (ends[:, None, i] * ends[:, j]).reshape(4, -1),
            np.tile(slope * ends[:, column], (2, 1)),
        ]
    )
    rows = np.r_[row, line]
    least, most = (
        np.bincount(rows, side, linear.shape[0])
        for side in (corners.min(axis=0), corners.max(axis=0))
    )
    return least.astype(np.float64), most.astype(np.float64)
