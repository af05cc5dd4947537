"""Each operation on symbols, against NumPy's own on the vectors that they stand for."""

import math
import operator
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from numpy.linalg import norm

from quasiopt.framework.theory.symbols import text
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, rational, rounded
from quasiopt.framework.theory.symbols.arithmetic import (
    EntrywiseProduct,
    Length,
    Lengths,
    NumberValue,
    VectorValue,
)
from quasiopt.framework.theory.symbols.combinations import (
    Combination,
    Form,
    coefficient,
    exact_coordinates,
)
from quasiopt.framework.theory.symbols.refusals import Flaw, NeedsNumbers, Place
from quasiopt.framework.theory.symbols.symbol import Symbol, dimension_of
from quasiopt.framework.theory.tracing.symbolic import _sign_by_algebra

BASIS = np.array([[1.0, -2.0, 0.5], [0.3, 0.4, -1.2], [0.6, 0.0, 0.8]])  # the last has length 1
VALUE, HIDDEN_LENGTH = 0.7, 2.5


class Refused(Exception):
    pass


class Numeric:
    """A session that decides each comparison at the vectors above."""

    is_over = False

    def __init__(self):
        self.lengths, self.dimension = Lengths(), dimension_of(self)
        self.lengths.units.append(Combination.basis(2))

    def coefficient(self, number):
        return coefficient(number)

    def quotient(self, a, b):
        return None

    def without_lengths(self, values):
        return None

    def is_positive(self, form):
        return evaluated(NumberValue(form)) > 0

    def refuse(self, flaw):
        raise Refused(flaw.reason)

    def give_up(self, error):
        raise error


def evaluated(value):
    if isinstance(value, EntrywiseProduct):
        return evaluated(value.total)
    if isinstance(value, Combination):
        return value.row(3) @ BASIS
    lengths = {
        one: norm(evaluated(one.vector)) if one.vector else HIDDEN_LENGTH for one in value.powers
    }
    scale = math.prod(lengths[one] ** power for one, power in value.powers.items())
    if isinstance(value, VectorValue):
        return scale * evaluated(value.combination)
    form = value.form
    products = sum(float(c) * evaluated(u) @ evaluated(v) for c, u, v in form.products)
    return scale * (products + float(form.values.get(0, 0)) * VALUE + float(form.constant))


def symbols():
    """Two vectors, a value, and a vector of which only the direction is known."""
    session = Numeric()
    u, v, unit = map(Combination.basis, range(3))
    values = VectorValue(u), VectorValue(v), NumberValue(Form(values={0: Fraction(1)}))
    return [Symbol(value, session) for value in (*values, VectorValue(unit, {Length(None): 1}))]


def numbers():
    return BASIS[0].copy(), BASIS[1].copy(), np.float64(VALUE), HIDDEN_LENGTH * BASIS[2]


def updated(x, *updates):
    x = x.copy()
    for update, other in updates:
        update(x, other)
    return x


REPRESENTED = [
    lambda u, v, f, d: 2 * u - v / 4 + (-u) * 0.5 + (+v),
    lambda u, v, f, d: 0 + u + 0 * f - (0 - v) + (f - f) * u + f * (0 * u),
    lambda u, v, f, d: 3 - 2 * f + (u + v) @ (u - 3 * v) + 1 / (f + 4 - f),
    lambda u, v, f, d: 0 * u + v / norm(v) + u / norm(-2 * v) + 0 * v,
    lambda u, v, f, d: norm(u) + 3 * norm(2 * u) + norm(0 * v),
    lambda u, v, f, d: norm(u) * norm(v) / norm(u + v) ** 3,
    lambda u, v, f, d: norm(3 * u) ** 2 + f + norm(v) * norm(v),
    lambda u, v, f, d: ((2 * u) @ (-3 * u)) * 5 / norm(7 * u) ** 2 + f,
    lambda u, v, f, d: (u @ v) / (u @ u),
    lambda u, v, f, d: (u @ u + f) / (u @ u),
    lambda u, v, f, d: np.sqrt(5 * ((2 * u) @ (3 * u))),
    lambda u, v, f, d: (f + 2 - f) ** 0.5 * u + (f - 2 - f) ** 3 * v**1,
    lambda u, v, f, d: abs(f - 2 - f) + norm(f + 3 - f) + float(f + 5 - f),
    lambda u, v, f, d: (2 * (u * v) - v**2 / 3 + np.square(u) + 0).sum() + f.sum(),
    lambda u, v, f, d: np.dot(u, v) + np.inner(v, v) + np.dot(2, f) + np.vecdot(u, u),
    lambda u, v, f, d: np.dot(u, 2) + np.divide(v, 2) + np.negative(u) + np.positive(v),
    lambda u, v, f, d: np.subtract(1, f) + np.divide(2, f + 1 - f) + np.float32(2) * f,
    lambda u, v, f, d: np.mean([f, u @ v]) + np.mean(f) + np.zeros_like(f) + np.zeros_like(u) @ v,
    lambda u, v, f, d: np.maximum(f, 1) + np.minimum(f, u @ v) + max(f, 0) + 0 * f,
    lambda u, v, f, d: d / norm(d) + (d / norm(3 * d)) * 2 + u,
    lambda u, v, f, d: np.clip(u, None, np.inf) + v.clip(-np.inf) + np.ravel(v).flatten(),
    lambda u, v, f, d: updated(u, (operator.iadd, v), (operator.imul, 3), (operator.isub, u)),
    lambda u, v, f, d: updated(u, (operator.itruediv, 4), (operator.ipow, 1)) + u,
    lambda u, v, f, d: updated(u, (lambda x, c: x.fill(c), 0), (np.copyto, v)),
    lambda u, v, f, d: updated(u, (lambda x, y: np.clip(y, None, np.inf, out=x), v)),
    lambda u, v, f, d: updated(u, (lambda x, y: np.add(x, y, out=x, dtype=float), v)),
    lambda u, v, f, d: updated(u, (lambda x, c: operator.imul(x[0], c), 2)),
    lambda u, v, f, d: operator.iadd(f, 1) + f,
]


def test_what_symbols_represent_is_what_numpy_computes():
    for formula in REPRESENTED:
        found = evaluated(formula(*symbols()).value)
        assert found == pytest.approx(formula(*numbers())), formula.__code__.co_firstlineno


QUANTITIES = [
    lambda u, v, f, d: (f, 0.5),
    lambda u, v, f, d: (np.float64(0.9), f),
    lambda u, v, f, d: (f, f + 0),
    lambda u, v, f, d: (f, f),
    lambda u, v, f, d: (f, math.inf),
    lambda u, v, f, d: (-np.float64(math.inf), u @ v),
    lambda u, v, f, d: (norm(u), 2.5),
    lambda u, v, f, d: (norm(u), -9),
    lambda u, v, f, d: (-norm(u), -norm(v)),
    lambda u, v, f, d: (norm(u), 2 * norm(v)),
    lambda u, v, f, d: (1 / norm(u), 0.5),
    lambda u, v, f, d: (f / (v @ v), 0.5),
    lambda u, v, f, d: (d @ u, 0),
    lambda u, v, f, d: (norm(d), 0),
    lambda u, v, f, d: (norm(0 * u), 0),
]


def test_comparisons_come_out_as_they_do_for_numbers():
    tests = [operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne]
    tests += [np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal]
    for pair, test in product(QUANTITIES, tests):
        assert test(*pair(*symbols())) == test(*pair(*numbers())), (pair.__code__, test)


def test_questions_about_an_array_get_its_answers():
    def answers(u, v, f, d):
        truths = bool(f), bool(f - f), u.any(), (0 * u).any(), f.any(), np.any(u - u)
        equal = np.array_equal(u, v), np.array_equal(u, 1 * u), f == "text", f != None  # noqa: E711
        kinds = np.isfinite(f), np.isnan(f), np.isinf(f), np.iscomplexobj(u), u.dtype
        return *truths, *equal, *kinds, u.ndim, np.ndim(f), np.shape(f), np.size(f)

    assert answers(*symbols()) == answers(*numbers())
    u, v, f, _ = symbols()
    assert [u.is_same(x) for x in (1 * u, v, 1.0, np.sign(u))] == [True, False, False, False]
    assert not hasattr(u, "no_such_thing")
    assert not hasattr(f, "dtype")


FLAWED = {
    "coordinates": [
        lambda u, v, f, d: u + 1,
        lambda u, v, f, d: f + u,
        lambda u, v, f, d: u * v + u,
        lambda u, v, f, d: u * np.ones(3),
        lambda u, v, f, d: u @ f,
        lambda u, v, f, d: u**3,
        lambda u, v, f, d: abs(u),
        lambda u, v, f, d: u > 0,
        lambda u, v, f, d: u == v,
        lambda u, v, f, d: u != v,
        lambda u, v, f, d: u[:2],
        lambda u, v, f, d: u.sum(),
        lambda u, v, f, d: u.max(0),
        lambda u, v, f, d: np.round(u, 2),
        lambda u, v, f, d: np.where(u > 0, u, v),
        lambda u, v, f, d: np.maximum(u, 0),
        lambda u, v, f, d: np.array_equal(u[0], 1),
        lambda u, v, f, d: u.clip(0),
        lambda u, v, f, d: u.clip(None, 0),
        lambda u, v, f, d: updated(u, (lambda x, c: operator.setitem(x, 0, c), 0)),
        lambda u, v, f, d: u.size * u[0],
    ],
    "coefficient depends": [lambda u, v, f, d: f * u, lambda u, v, f, d: norm(d) > 1],
    "different lengths": [
        lambda u, v, f, d: u + v / norm(v),
        lambda u, v, f, d: norm(u) + 1,
        lambda u, v, f, d: norm(u) > f,
    ],
    "not linear": [
        lambda u, v, f, d: f * f,
        lambda u, v, f, d: 1 / f,
        lambda u, v, f, d: 1 / (u @ v),
        lambda u, v, f, d: 1 / (u @ u + 1),
        lambda u, v, f, d: 1 / (u @ u + f),
        lambda u, v, f, d: u**f,
        lambda u, v, f, d: u**v,
        lambda u, v, f, d: norm(u) ** 0.5,
        lambda u, v, f, d: (-(u @ u)) ** 0.5,
        lambda u, v, f, d: np.log(f),
    ],
    "by zero": [lambda u, v, f, d: u / (f - f)],
    "infinite": [lambda u, v, f, d: f + math.nan],
    "number of variables": [lambda u, v, f, d: u / u.size, lambda u, v, f, d: (u * v).mean()],
    "earlier run": [lambda u, v, f, d: u + symbols()[0]],
}


def test_anything_else_is_a_flaw_that_spreads_and_ends_a_run_that_needs_it():
    for cause, formulas in FLAWED.items():
        for formula in formulas:
            u, *others = symbols()
            flaw = (2 * formula(u, *others) + 1).value
            assert cause in flaw.reason, formula.__code__.co_firstlineno
            assert flaw.place.file == __file__
    u, *_ = symbols()
    with pytest.raises(Refused, match="coordinates"):
        bool(u[0] > 0)
    flawed = u[0]
    assert operator.iadd(flawed, 1) is not flawed
    assert isinstance(np.isnan(flawed).value, Flaw)


@pytest.mark.parametrize(
    ("cause", "use"),
    [
        ("with a str", lambda u, f: u + "a"),
        ("plain numbers", lambda u, f: float(f)),
        ("plain numbers", lambda u, f: np.asarray(u)),
        ("`astype`", lambda u, f: u.astype),
        ("number of variables", lambda u, f: bool(u.size > 2)),
        ("np.add in a way", lambda u, f: np.add.reduce(u)),
        ("np.add in a way", lambda u, f: np.add(u, u, dtype=np.float32)),
        ("np.add in a way", lambda u, f: np.add(u, u, where=True)),
        ("writes a symbol", lambda u, f: np.add(u, u, out=np.zeros(3))),
        ("np.zeros_like in a way", lambda u, f: np.zeros_like(u, int)),
        ("np.outer", lambda u, f: np.outer(u, u)),
        ("np.round write", lambda u, f: np.round(u, 1, u)),
        ("np.max write", lambda u, f: u.max(out=u)),
        ("type", lambda u, f: isinstance(f, float)),
    ],
)
def test_what_needs_numbers_says_so(cause, use):
    u, _, f, _ = symbols()
    with pytest.raises(NeedsNumbers, match=cause):
        use(u, f)


def test_a_symbol_can_be_printed_once_its_run_is_over_and_locked_like_an_array():
    u, v, *_ = symbols()
    u.session.is_over = True
    assert f"{u:.3f} {u!r}" == "<symbol> <symbol>"
    u.setflags(write=False)
    with pytest.raises(ValueError, match="read-only"):
        u += v


def test_a_place_names_the_stock_component_and_quotes_the_line():
    assert str(Place("none.py", 3, "Restart")) == "in Restart, called from none.py, line 3"
    assert "`assert " in str(Place.of_caller())


def test_a_sign_is_known_from_a_constant_or_a_sum_of_squares():
    u, v = map(Combination.basis, range(2))
    square, one, value = Form.product(u, u), Form(constant=1), Form(values={0: 1})
    known = {True: [one, square + one], False: [Form(), one * -1, square * -1, square * -1 - one]}
    known[None] = [square, square - one, one - square, Form.product(u, v) + one, value + one]
    for sign, forms in known.items():
        assert [_sign_by_algebra(f, bool(f.products)) for f in forms] == [sign] * len(forms)
    assert [f.is_tie for f in (square - square, Form(), square, square - square + one)] == [
        1,
        0,
        0,
        0,
    ]


def test_forms_and_combinations_have_the_arithmetic_of_their_numbers():
    u, v, w = map(Combination.basis, range(3))
    form = Form.product(u * 2, v * 3) * 5 + Form(values={0: 2}, constant=3)
    assert (form * 2).inner_products() == {(0, 1): 60}
    assert evaluated(NumberValue(form * 2 - form)) == pytest.approx(30 * BASIS[0] @ BASIS[1] + 4.4)
    assert (form * 0).is_constant
    assert not Form(values={0: 1}).is_same(Form())
    assert u.multiple_of(Combination()) is u.multiple_of(v) is None
    assert (u * 1e6).is_same(u * (1e6 + 1e-9))
    basis = [u * Fraction(2) + v, v * Fraction(3) + w, w * Fraction(5) + u]
    combined = basis[0] * 2 - basis[1] * 3 + basis[2] * 7
    assert exact_coordinates([combined], basis) == [{0: 2, 1: -3, 2: 7}]


def test_the_algebra_of_theorems():
    u, v, f = Vector.named("u"), Vector.named("v"), Expression.named("f")
    assert ((u - 3 * v) / 2).terms == {"u": 0.5, "v": -1.5}
    expanded = ((3 - f) / 2 + 2 * (3 * u) @ (5 * v) + f + 1).expand()
    assert expanded == {(): 2.5, ("f",): 0.5, ("u", "v"): 30}
    assert (u @ v + f).rename({"u": None, "f": None}).expand() == {}
    assert (u @ v).substitute({"u": Vector()}).products == ()
    assert rational(1e6 / 3) == Fraction(10**6, 3)
    assert [rounded(x, 6) for x in (0.3333332, 0.333335)] == [Fraction(1, 3), Fraction("0.333335")]


def test_numbers_are_written_exactly_or_marked():
    given = ["1/3", "1/4", "1/8", "3/1024", "5", "0.123456789"]
    assert [text.exact_text(Fraction(c)) for c in given] == ["1/3", "0.25", "1/8", *given[3:]]
    long = Fraction(10**7, 3 * 10**7 + 1)
    shown = [text.number_text(c) for c in (Fraction(1, 4), Fraction(3, 10), Fraction(2, 7), long)]
    assert shown == ["1/4", "0.3", "2/7", "≈0.333333"]
    assert text.number_text(long, exact=True) == "10000000/30000001"
    u, v, f = Vector.named("u"), Vector.named("v"), Expression.named("f")
    relations = [(-u) ** 2 - 2 * f <= 1, u @ (v - u) >= f - 3, f == 0]
    written = ["−2·f + ‖u‖² ≤ 1", "⟨u, v − u⟩ ≥ f − 3", "f = 0"]
    assert list(map(text.relation_text, relations)) == written
