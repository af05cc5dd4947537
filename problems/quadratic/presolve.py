"""Makes a model fit for first-order methods: tight bounds, even scales, no needless variables."""

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.arrays import Array, Indices
from quasiopt.framework.solvers.constraints import LinearConstraints
from quasiopt.problems.quadratic.forms import DenseForms, SparseForms
from quasiopt.problems.quadratic.model import Model, assembled


@frozen(eq=False)
class Presolved:
    """A model made ready, and the way back to its source.

    Attributes:
        source: The given model, with tightened bounds.
        units: The unit of each of its variables.
        model: The model in the variables `kept`, measured in their units.
        defined: The other variables: one for each constraint row of `definitions`.
    """

    source: Model
    units: Array
    model: Model
    kept: Indices
    defined: Indices
    definitions: Model | None

    def contract(self, v: Array) -> Array:
        return (v / self.units)[self.kept]

    def expand(self, v: Array) -> Array:
        full = np.zeros(self.units.size)
        full[self.kept] = v
        if self.definitions is not None:
            full[self.defined] = self.definitions.rows(v)[1:] - self.definitions.low[1:]
        return full * self.units


def presolved(model: Model) -> Presolved:
    """The model's polyhedron must not be empty."""
    source = _tightened(model)
    units = _units(source)
    smaller, kept, defined, definitions = _reduced(source.scaled(np.ones(len(source.low)), units))
    return Presolved(source, units, _normalised(smaller), kept, defined, definitions)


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
    from scipy.sparse.linalg import lsqr

    n, forms = model.size, model.forms
    if isinstance(forms, SparseForms):
        quadratic = (forms.form, model.left[forms.i], model.right[forms.j], forms.value)
    else:
        quadratic = _representatives(model)
    row, column = np.nonzero(model.linear)
    sides = np.abs(np.r_[model.low, model.high])
    sided = np.flatnonzero(np.isfinite(sides) & (sides > 0))
    absent = np.full(row.size + sided.size, n)  # a stand-in variable, whose column is dropped
    rows = np.r_[quadratic[0], row, sided % len(model.low)]
    first, second = np.r_[quadratic[1], column, absent[row.size :]], np.r_[quadratic[2], absent]
    logs = np.log(np.abs(np.r_[quadratic[3], model.linear[row, column], sides[sided]]))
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
    solution = lsqr(
        system / lengths,
        np.r_[-logs, weight * np.log(finite[hinted])],
        atol=1e-9,
        btol=1e-9,
        iter_lim=500,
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


def random_point(model: Model, rng: np.random.Generator) -> Array:
    """A uniform draw from a scaled model's box, within 1 of its point nearest to 0."""
    center = np.clip(0, model.lower, model.upper)
    low, high = np.maximum(model.lower, center - 1), np.minimum(model.upper, center + 1)
    return np.asarray(rng.uniform(low, high))


def _normalised(model: Model) -> Model:
    """Typical gradients get length 1, except the objective's, whose entries get near 1."""
    rng = np.random.default_rng(0)
    samples = [(model.jacobian(random_point(model, rng)) ** 2).sum(axis=1) for _ in range(3)]
    lengths = np.sqrt(np.mean(samples, axis=0))
    lengths[0] /= np.sqrt(model.size)
    return model.scaled(1 / np.where(lengths > 0, lengths, 1.0), np.ones(model.size))


def _reduced(model: Model) -> tuple[Model, Indices, Indices, Model | None]:
    """Substitute variables that just name a sum of products; drop rows that always hold."""
    from scipy.sparse import coo_array, csr_array, eye_array

    forms, n = model.forms, model.size
    if not isinstance(forms, SparseForms):
        return model, np.arange(n), np.arange(0), None
    used = model.linear[: model.curved] != 0
    single = np.flatnonzero((used.sum(axis=1) == 1) & (model.low == model.high)[: model.curved])
    defined, first = np.unique(used[single].argmax(axis=1), return_index=True)
    free = ~np.isin(defined, np.r_[model.left, model.right])
    defined, sources = defined[free], single[first][free]
    kept, count = np.setdiff1d(np.arange(n), defined), len(model.linear)
    # Row s says form_s + a·w = b. Put w = (b − form_s)/a in every row; row s then bounds w.
    a, b = model.linear[sources, defined], model.low[sources]
    shares = csr_array(model.linear[:, defined]) / a
    picker = coo_array(
        (np.ones(sources.size), (np.arange(sources.size), sources)), (sources.size, count)
    )
    mixing = eye_array(count) - shares @ picker - picker.T @ (picker / a[:, None])
    low, high = model.low - shares @ b, model.high - shares @ b
    low[sources], high[sources] = model.lower[defined] - b / a, model.upper[defined] - b / a
    i, j = np.searchsorted(kept, model.left[forms.i]), np.searchsorted(kept, model.right[forms.j])
    pairs, pair = np.unique(np.minimum(i, j) * n + np.maximum(i, j), return_inverse=True)
    quadratic = csr_array(
        mixing @ coo_array((forms.value, (forms.form, pair)), (count, pairs.size))
    )
    linear, lower, upper = model.linear[:, kept], model.lower[kept], model.upper[kept]
    box = LinearConstraints.from_rows(kept.size, lower=lower, upper=upper)

    def of_rows(rows: Indices, low: Array, high: Array) -> Model:
        terms = quadratic[rows].tocoo()
        return assembled(
            (terms.row, *np.divmod(pairs[terms.col], n), terms.data), linear[rows], low, high, box
        )

    whole = quadratic.tocoo()
    least, most = _ranges(
        (whole.row, *np.divmod(pairs[whole.col], n), whole.data), linear, lower, upper
    )
    needed = np.r_[0, 1 + np.flatnonzero((least < low - 1e-12)[1:] | (most > high + 1e-12)[1:])]
    offsets = np.r_[0, -b / a]
    definitions = of_rows(np.r_[0, sources], offsets, offsets)
    return of_rows(needed, low[needed], high[needed]), kept, defined, definitions


def _ranges(
    terms: tuple[Indices, Indices, Indices, Array], linear: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Bounds on each row over the box, by interval arithmetic."""
    (row, i, j, value), (line, column) = terms, np.nonzero(linear)
    ends = np.clip([lower, upper], -1e100, 1e100)
    corners = np.hstack(
        [
            value * (ends[:, None, i] * ends[:, j]).reshape(4, -1),
            np.tile(linear[line, column] * ends[:, column], (2, 1)),
        ]
    )
    rows = np.r_[row, line]
    least, most = (
        np.bincount(rows, side, len(linear)) for side in (corners.min(axis=0), corners.max(axis=0))
    )
    return least.astype(np.float64), most.astype(np.float64)
