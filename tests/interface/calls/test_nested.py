"""Variables that are nested dicts, lists and tuples of arrays."""

from collections import namedtuple

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

import quasiopt as q

Layer = namedtuple("Layer", "weights bias")
START = {"w": np.zeros(2), "layers": [Layer(np.zeros((2, 2)), 0.0)], "unused": None}


def loss(p):
    (layer,) = p["layers"]
    return ((p["w"] - 2) ** 2).sum() + ((layer.weights - 3) ** 2).sum() + (layer.bias + 1) ** 2


def gradient(p):
    (layer,) = p["layers"]
    return {
        "unused": None,
        "layers": [(2 * layer.weights - 6, 2 * layer.bias + 2)],
        "w": 2 * p["w"] - 4,
    }


def both(p):
    return loss(p), gradient(p)


@pytest.mark.parametrize("jac", [None, gradient, True, "jax", "torch"])
def test_each_part_has_its_set_and_the_result_has_the_structure(jac):
    if isinstance(jac, str):
        pytest.importorskip(jac)
    seen, over = [], {"w": q.Box(0, 1), "layers": [(q.Ball(radius=2),)]}
    result = q.minimize(both if jac is True else loss, START, jac, over, observers=[seen.append])
    assert (result.success, result.fun) == (True, pytest.approx(2 + 4 * 4))
    assert list(result.x) == list(seen[-1].x) == list(result.state.x) == list(START)
    assert_allclose(result.x["layers"][0].weights, np.ones((2, 2)), atol=1e-4)
    assert (*result.x["w"], result.x["layers"][0].bias) == pytest.approx((1, 1, -1), abs=1e-4)
    assert not START["w"].any()


def test_the_other_calls_and_constraints_take_the_structure():
    def total(p):
        return p["a"] + p["b"].sum()

    def size(p):
        return p["a"] ** 2 + p["b"] @ p["b"]

    start, ones = {"a": 2.0, "b": [2.0, 2.0]}, {"a": 1.0, "b": np.ones(2)}
    for constraint in (
        lambda p: 3 - total(p),
        {"type": "eq", "fun": lambda p, c: total(p) - c, "args": (3,), "jac": lambda p, c: ones},
        NonlinearConstraint(total, 3, np.inf),
    ):
        assert q.minimize(size, start, constraints=constraint).fun == pytest.approx(3)
    assert q.maximize(total, start, over=q.Ball()).x["a"] == pytest.approx(3**-0.5, abs=1e-4)
    ratio = q.minimize_ratio(lambda p: size(p) + 3, total, (), start, q.Box(0.1, 5))
    assert ratio.x["b"] == pytest.approx([1, 1], abs=1e-4)


def test_a_plain_list_is_one_array_unless_its_parts_differ_or_have_sets():
    def fun(x):
        return sum(np.sum((part - 1) ** 2) for part in x)

    pair = [np.zeros(2), np.zeros(2)]
    assert q.minimize(fun, pair).x.shape == q.minimize(fun, ((0, 0), (0, 0))).x.shape == (2, 2)
    assert [np.shape(part) for part in q.minimize(fun, (np.zeros(2), 0.0)).x] == [(2,), ()]
    found = q.minimize(fun, pair, over=[q.Box(2), None])
    assert (type(found.x), found.fun) == (list, pytest.approx(2))


@pytest.mark.parametrize(
    "oracle",
    [
        q.FunctionOracle(loss, gradient, like=START, over={"w": q.Box(0, 1)}),
        attrs.evolve(q.FunctionOracle(both, True, like=START, over={"w": q.Box(0, 1)})),
        attrs.evolve(q.FunctionOracle(loss, gradient, like=START, over={"w": q.Box(0, 1)})),
        q.MiniBatchOracle(
            lambda p, _: loss(p), lambda p, _: gradient(p), 9, like=START, over={"w": q.Box(0, 1)}
        ),
        q.MiniBatchOracle(lambda p, _: both(p), True, 9, like=START, over={"w": q.Box(0, 1)}),
    ],
)
def test_a_method_works_on_the_oracles_vector(oracle):
    method = q.ProximalGradient(oracle, oracle.over, q.ConstantStep(0.5))
    x = method.run(oracle.flatten(START), stop=q.MaxIterations(1)).x
    assert x.tolist() == [3, 3, 3, 3, -1, 1, 1]  # "layers" sorts before "w"
    assert oracle.unflatten(x)["w"].tolist() == [1, 1]
    if not oracle.is_sampled:
        assert q.minimize(oracle, START).x["w"] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: q.minimize(loss, START, over={"v": q.Box()}), "over has the part 'v'"),
        (lambda: q.minimize(loss, START, over={"w": (0, 1)}), r"over\['w'\] must be"),
        (
            lambda: q.minimize(loss, START, over={"w": q.Box([0, 0, 0])}),
            r"over\['w'\] does not fit",
        ),
        (
            lambda: q.minimize(loss, START, over=[q.Box()]),
            "over is list, but the variable has dict",
        ),
        (lambda: q.minimize(loss, START, lambda p: {"w": p["w"]}), "gradient lacks the part"),
        (lambda: q.minimize(loss, START, lambda p: gradient(p) | {"w": [1]}), r"\['w'\] has shape"),
        (lambda: q.minimize(loss, {"w": [np.nan]}), r"x0\['w'\] contains NaN"),
        (lambda: q.minimize(loss, {"w": "text"}), r"x0\['w'\] must hold real numbers"),
        (lambda: q.minimize(loss, {}), "must not be empty"),
        (lambda: q.minimize(q.FunctionOracle(loss), START), "like=x0"),
        (lambda: q.FunctionOracle(loss).flatten(START), "give it `like`"),
        (lambda: q.FunctionOracle(loss, like=START).query(np.ones(2)), r"expected \(7,\)"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(q.InputError, match=words):
        call()
