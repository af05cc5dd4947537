import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import quasiopt as q

X, STEPS = np.array([-3.0, -0.4, 0.2, 2.0]), np.array([0.5, 0.1, 2.0, 1.0])
TARGET = q.FunctionOracle(lambda x: (x - X) @ (x - X), lambda x: 2 * (x - X))


@pytest.mark.parametrize("step", [0.7, STEPS])
def test_the_prox_of_a_penalty_on_a_box_in_a_diagonal_metric(step):
    weight, lower, y = np.array([1, 2, 0.5, 0.3]), np.array([-1, -1, 0.1, 0]), cp.Variable(4)
    cost = weight @ cp.abs(y) + cp.sum(cp.square(y - X) / (2 * step))
    cp.Problem(cp.Minimize(cost), [y >= lower, y <= 1.9]).solve("CLARABEL")
    boxed = q.BoxedPenalty(q.L1Penalty(weight), q.Box(lower, 1.9))
    assert_allclose(boxed.prox(X, step), y.value, atol=1e-6)
    assert (boxed.penalty(X), boxed.distance(X)) == pytest.approx((4.5, np.hypot(2, 0.1)))
    assert X[0] == -3


class Disc(q.Box):
    def project(self, x):
        return x / max(1, np.linalg.norm(x))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: q.L1Penalty().prox(np.array([3 + 4j]), 1), "complex"),
        (lambda: q.L1Penalty([1, 2]).prox(np.ones((2, 2)), 1), "shape"),
        (lambda: q.BoxedPenalty(q.Ball(), q.Box()), "is_separable"),
        (lambda: q.BoxedPenalty(q.L1Penalty(), q.Ball()), "Box"),
        (lambda: q.Intersection(q.L1Penalty(), q.Box()), "BoxedPenalty"),
        (lambda: q.Simplex().prox(X, STEPS), "separable.*Simplex"),
        (lambda: Disc().prox(X, STEPS), "separable.*Disc"),
        (lambda: q.Product((q.Box(), 2), (q.Ball(), 2)).prox(X, STEPS), "separable"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(q.InputError, match=words):
        mistake()


class OneArgument(q.Projector):
    penalty = 10.0

    def prox(self, x):
        return np.clip(x, -1, 1)

    def project(self, x):
        return np.clip(x, -1, 1)


class TwoArguments(q.Projector):
    def prox(self, x, threshold):
        return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)

    def project(self, x):
        return x - self.prox(x, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("region", [OneArgument(), TwoArguments()])
@pytest.mark.parametrize("kind", [q.EiQSG, q.ProximalGradient])
def test_a_set_may_have_a_helper_called_prox(region, kind):
    assert kind(TARGET, region).run(np.zeros(4)).fun == pytest.approx(5)


def shrinking(step, **body):
    """|x| by its prox, with `project` written as that prox at this step."""
    body["prox"] = lambda self, x, t: np.sign(x) * np.maximum(np.abs(x) - t, 0)
    body["project"] = lambda self, x: self.prox(x, step)
    return type("Shrink", (q.Projector,), body)()


def least_point(region):
    f = q.FunctionOracle(lambda x: (x[0] - 3) ** 2 / 2, lambda x: x - 3)
    return q.ProximalGradient(f, region, q.ConstantStep(1)).run([0.0]).state.x[0]


@pytest.mark.parametrize("step", [0, 1e-12, 0.5])
def test_a_penalty_whose_projection_is_its_prox_is_used_with_a_warning(step):
    with pytest.warns(UserWarning, match="taken as a penalty: declare `offers"):
        assert least_point(shrinking(step)) == 2


def test_a_set_whose_projection_is_a_helper_called_prox_stays_a_set():
    class Interval(q.Projector):
        def prox(self, x, radius):
            return np.clip(x, -radius, radius)

        def project(self, x):
            return self.prox(x, 2.5)

    with pytest.warns(UserWarning, match="taken as a set"):
        assert least_point(Interval()) == 2.5


@pytest.mark.filterwarnings("error")
def test_a_declaration_settles_what_a_projector_offers():
    assert least_point(shrinking(0, offers=("prox",))) == 2
    assert least_point(shrinking(0, offers=())) == 3


def test_a_projection_from_a_mixin_replaces_the_stock_formulas():
    class Halves:
        def project(self, x):
            return np.clip(x, -0.5, 0.5)

    class Narrow(Halves, q.Box):
        pass

    class Shifted(q.Box):
        def project(self, x):
            return super().project(x - 1) + 1

        def minimize_linear(self, cost):
            return super().minimize_linear(cost) + 1

    assert (least_point(Narrow(-9, 9)), Narrow().is_separable) == (0.5, False)
    assert Narrow(-9, 9).minimize_linear([1.0]) == pytest.approx([-0.5])
    assert Shifted(0, 1).minimize_linear([-1.0]) == 2


@pytest.mark.parametrize("kind", [q.Ball, q.L1Ball])
def test_a_lone_number_is_a_center_and_is_warned_of(kind, recwarn):
    assert (kind(radius=2).size, kind(center=2).size, kind(2, 3).size, kind([2]).size) == (
        2,
        1,
        3,
        1,
    )
    assert not recwarn
    with pytest.warns(UserWarning, match=r"Ball\(radius=2\)"):
        assert kind(2).center == 2


def test_a_prox_that_a_method_cannot_use_is_warned_of():
    class Ridge(q.Projector):
        def project(self, x):
            return x

        def prox(self, x, step):
            return x / (1 + step)

    with pytest.warns(UserWarning, match="prox of Ridge is not used"):
        q.EiQSG(TARGET, Ridge())
    assert_allclose(q.ProximalGradient(TARGET, Ridge()).run(np.zeros(4)).x, X / 1.5)
