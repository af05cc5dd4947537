"""Gradients from the user's function, from JAX and from PyTorch."""

import pickle

import numpy as np
import pytest

import quasiopt as q


def bowl(x):
    """Written so that NumPy, JAX and PyTorch can all run it. Float32 would lose the 1e-10."""
    return ((x - 1 - 1e-10) ** 2).sum() + 3


@pytest.fixture(params=["jax", "torch"])
def library(request):
    pytest.importorskip(request.param)
    return request.param


def test_the_gradient_is_exact_in_float64(library):
    oracle = pickle.loads(pickle.dumps(q.FunctionOracle(bowl, library)))
    assert oracle.gradient_at(np.ones((2, 2))) == pytest.approx(np.full((2, 2), -2e-10), rel=1e-5)


@pytest.mark.parametrize("size", [3, 500])
def test_minimize_takes_it(library, size):
    result = q.minimize(bowl, np.zeros(size), library)
    assert (result.success, result.fun) == (True, pytest.approx(3))


def test_jax_keeps_its_settings_and_allows_branches():
    jax = pytest.importorskip("jax")
    oracle = q.FunctionOracle(lambda x: x[0] ** 2 if x[0] > 0 else -x[0], "jax")
    assert [oracle.gradient_at(np.array([v]))[0] for v in (3.0, -1.0)] == [6, -1]
    assert jax.numpy.ones(1).dtype == np.float32
    with pytest.raises(q.InputError, match=r"jax\.numpy"):
        q.FunctionOracle(lambda x: np.sin(x).sum(), "jax").query(np.ones(2))


def test_torch_keeps_its_settings():
    torch = pytest.importorskip("torch")
    with torch.no_grad():
        assert q.FunctionOracle(bowl, "torch").gradient_at(np.array([3.0])) == pytest.approx([4])
    assert torch.get_default_dtype() == torch.float32
    with pytest.raises(q.InputError, match="with torch"):
        q.FunctionOracle(lambda x: 1.0, "torch").query(np.ones(2))


@pytest.mark.parametrize("jac", [True, "jax", "torch"])
@pytest.mark.parametrize("shape", [(2,), (2, 2)])
def test_no_value_is_kept_from_one_run_to_the_next(jac, shape):
    if jac is not True:
        pytest.importorskip(jac)

    def ridge(x):
        value = ((x - 1) ** 2).sum() + weight * (x**2).sum()
        return (value, 2 * (x - 1) + 2 * weight * x) if jac is True else value

    oracle, x = q.FunctionOracle(ridge, jac), np.zeros(shape)
    for weight in (1.0, 3.0):
        assert oracle.value_at(np.ones(shape)) == weight * x.size
        step = q.ConstantStep(0.5 / (1 + weight))
        stepped = q.ProximalGradient(oracle, step=step).run(x, stop=q.MaxIterations(1)).x
        x = q.minimize(oracle, x).x
        assert np.allclose([x, stepped], 1 / (1 + weight))


def test_an_array_of_one_entry_and_a_constant_branch_are_values(library):
    for fun in (lambda x: (x - 2) ** 2, lambda x: max(x[0] - 1, 0) ** 2):
        assert q.minimize(fun, [3.0], library).fun == pytest.approx(0, abs=1e-8)
    inverse = q.FunctionOracle(lambda x: x[0] + 1 / x[0] if x[0] > 0 else np.inf, library)
    assert q.minimize(inverse, [30.0]).fun == pytest.approx(2)


@pytest.mark.parametrize("is_jitted", [False, True])
@pytest.mark.parametrize("branches", [False, True])
def test_a_jax_loss_on_numpy_data_can_be_called_before_during_and_after(is_jitted, branches):
    jax = pytest.importorskip("jax")
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(20, 3)), rng.normal(size=20)

    def misfit(x):
        return jax.numpy.sum((jax.numpy.dot(A, x) - b) ** 2)

    misfit = jax.jit(misfit) if is_jitted else misfit
    loss = (lambda x: misfit(x) if x[0] < 99 else np.inf) if branches else misfit
    loss(np.zeros(3))
    result = q.minimize(loss, np.zeros(3), "jax", observers=[lambda state: loss(state.x)])
    least = np.linalg.lstsq(A, b)[1][0]
    assert (result.fun, float(loss(result.x))) == pytest.approx((least, least), rel=1e-5)


def cut_losses(library):
    if library == "jax":
        stop = pytest.importorskip("jax").lax.stop_gradient
        return [lambda x: bowl(stop(x)), lambda x: bowl(stop(x)) + x @ x, lambda x: float(bowl(x))]
    torch = pytest.importorskip("torch")
    model = torch.nn.Linear(2, 1, bias=False).double()

    def by_parameters(x):
        torch.nn.utils.vector_to_parameters(x, model.parameters())
        return bowl(model.weight)

    return [
        by_parameters,
        lambda x: by_parameters(x) + x @ x,
        lambda x: bowl(x).item(),
        lambda x: bowl(x.detach()),
        lambda x: bowl(x.numpy()),
        lambda x: bowl(x[:1]) + bowl(x[1:].detach()),
    ]


@pytest.mark.parametrize("at", [0.0, 0.3])
def test_a_gradient_that_was_cut_off_is_an_error(library, at):
    for loss in cut_losses(library):
        with pytest.raises(q.InputError, match=r"cuts? off"):
            q.FunctionOracle(loss, library).query(np.full(2, at))


def test_a_cut_with_no_slope_at_the_start_is_found_at_a_later_point(library):
    stop = (
        pytest.importorskip("jax").lax.stop_gradient if library == "jax" else lambda x: x.detach()
    )
    oracle = q.FunctionOracle(lambda x: bowl(x) + stop(x @ x), library)
    with pytest.raises(q.InputError, match="cut off"):
        q.ProximalGradient(oracle, step=q.ConstantStep(0.1)).run(np.zeros(2))


def test_coordinates_of_very_different_sizes_raise_no_false_alarm():
    jnp = pytest.importorskip("jax.numpy")
    oracle = q.FunctionOracle(lambda x: 1e-8 * x[0] + jnp.tanh(x[1]), "jax")
    assert oracle.gradient_at(np.array([1e8, 0])) == pytest.approx([1e-8, 1])


def test_a_kink_and_a_cut_that_cancels_are_no_errors(library):
    stop = (
        pytest.importorskip("jax").lax.stop_gradient if library == "jax" else lambda x: x.detach()
    )
    assert q.FunctionOracle(lambda x: abs(x).sum() + 1, library).value_at(np.zeros(3)) == 1
    shifted = q.FunctionOracle(lambda x: bowl((x - stop(x).max()) + stop(x).max()), library)
    assert shifted.gradient_at(np.zeros(2)) == pytest.approx([-2, -2])


def test_a_float32_module_is_told_what_to_do():
    torch = pytest.importorskip("torch")
    with pytest.raises(q.InputError, match=r"\.double\(\)"):
        q.minimize(lambda x: torch.nn.Linear(2, 1)(x).sum(), np.zeros(2), "torch")


def test_tensors_are_read_as_their_numbers():
    torch = pytest.importorskip("torch")

    def by_backward(x):
        point = torch.tensor(x, requires_grad=True)
        (value := bowl(point)).backward()
        return value, point.grad

    class Tensors(q.Oracle):
        def query(self, x):
            return q.Answer(*by_backward(x))

    @q.as_method
    def halving(x, f):
        weights = torch.nn.Parameter(torch.tensor(x))
        while True:
            yield {"x": weights, "again": weights}
            weights.data = (weights.data + 1) / 2

    start, box = torch.nn.Parameter(torch.zeros(3, dtype=torch.bfloat16)), q.Box(-torch.ones(3))
    assert q.minimize(by_backward, start, True, box).fun == pytest.approx(3)
    assert q.ProximalGradient(Tensors()).run(list(start)).history["value"][-1] == pytest.approx(3)
    state = halving(Tensors()).run(start, stop=q.MaxIterations(1)).state
    assert (*state.again, *state.previous) == (0.5, 0.5, 0.5, 0, 0, 0)


def test_mini_batches_follow_the_gradient_by_hand(library):
    data = np.arange(12.0)

    def loss(x, rows):
        return ((x[0] - 1) ** 2 * float(data[rows].mean())).sum()

    oracles = (
        q.MiniBatchOracle(loss, jac, 12, 3)
        for jac in (library, lambda x, rows: 2 * (x - 1) * data[rows].mean())
    )
    runs = [q.ProximalGradient(f).run([5.0], stop=q.MaxIterations(5)) for f in oracles]
    assert (runs[0].x, runs[0].nfev) == (pytest.approx(runs[1].x), runs[1].nfev)


@pytest.mark.parametrize("names", [["jac"], ["jac_x", "jac_y"], ["jac_y"]])
def test_find_saddle_takes_it(library, names):
    def F(x, y):
        return (x - 1) @ (x - 1) + x @ y - y @ y

    result = q.find_saddle(F, [0], [0], **dict.fromkeys(names, library))
    assert (result.success, *result.x, *result.y) == pytest.approx((True, 0.8, 0.4), abs=1e-4)


def test_one_call_serves_value_and_gradient():
    calls = []

    def both(x):
        calls.append(x[0])
        return x @ x, 2 * x

    result = q.ProximalGradient(q.FunctionOracle(both, True), step=q.ConstantStep(0.25)).run(
        [8.0], stop=q.MaxIterations(3)
    )
    assert (result.x[0], calls) == (1, [8, 4, 2, 1])


@pytest.mark.parametrize(
    ("jac", "cause"), [(True, "value and the gradient"), ("tf", "jax"), (3, "callable")]
)
def test_mistakes_are_named(jac, cause):
    with pytest.raises(q.InputError, match=cause):
        q.minimize(bowl, [0.0], jac)
