"""A small JAX network is fitted by a step rule of one's own. The run is saved, and resumed."""

import cloudpickle
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q

rng = np.random.default_rng(0)
t = np.linspace(-2, 2, 200)
y = np.sin(2 * t) + rng.normal(0, 0.1, t.size)
start = {"hidden": {"w": rng.normal(size=12), "b": rng.normal(size=12)}, "output": np.zeros(12)}


def predict(model, t):
    return jnp.tanh(jnp.outer(t, model["hidden"]["w"]) + model["hidden"]["b"]) @ model["output"]


def loss(model, rows):
    return jnp.mean((predict(model, jnp.asarray(t)[rows]) - jnp.asarray(y)[rows]) ** 2)


class RMSProp(q.StepRule):
    """A step for each coordinate, from a running mean of its squared gradients."""

    remembers = ("squares",)
    squares = 0.0

    def size(self, context):
        self.squares = 0.9 * self.squares + 0.1 * context.gradient**2
        return 0.05 / (1 + context.k / 100) / (np.sqrt(self.squares) + 1e-8)


oracle = q.MiniBatchOracle(loss, "jax", t.size, like=start, over={"output": q.Box(-0.5, 0.5)})
method = q.ProximalGradient(oracle, oracle.over, RMSProp())
first = method.run(oracle.flatten(start), stop=q.MaxIterations(100))
saved = cloudpickle.dumps(first)  # write this to a file, and read it in another process
resumed = method.resume(cloudpickle.loads(saved), stop=q.MaxIterations(1000))

unbroken = method.run(oracle.flatten(start), stop=q.MaxIterations(1000))
model = oracle.unflatten(resumed.x)
assert np.array_equal(resumed.x, unbroken.x)
assert np.abs(model["output"]).max() <= 0.5
assert np.abs(predict(model, t) - np.sin(2 * t)).max() < 0.2

left, right = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")[1]
left.plot(t, y, ".", color="0.75", label="data")
for run, label in ((first, "when saved"), (resumed, "after resuming")):
    left.plot(t, predict(oracle.unflatten(run.x), t), label=label)
for run in (resumed, first):
    right.semilogy(run.history["k"], run.history["value"], lw=0.8, c="C0" if run is first else "C1")
left.set(xlabel="t", ylabel="y")
left.legend(fontsize="small", loc="lower right")
right.set(xlabel="iteration", ylabel="loss on the batch")
plt.show()
