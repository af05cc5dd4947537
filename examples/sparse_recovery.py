"""One method, two sets: the lasso shrinks a sparse signal, and hard thresholding recovers it."""

import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q

rng = np.random.default_rng(0)
A, signal = rng.normal(size=(50, 100)), np.zeros(100)
signal[rng.choice(100, 6, replace=False)] = rng.choice([-1, 1], 6) * rng.uniform(1, 2, 6)
b = A @ signal
misfit = q.FunctionOracle(lambda x: np.sum((A @ x - b) ** 2) / 2, lambda x: (A @ x - b) @ A)

step = q.ConstantStep(1 / np.linalg.norm(A, 2) ** 2)
fista = q.ProximalGradient(misfit, q.L1Penalty(10), step, q.NesterovExtrapolation())
lasso = fista.run(np.zeros(100)).x
thresholded = q.ProximalGradient(misfit, q.Sparse(6)).run(lasso).x
assert np.allclose(thresholded, signal, atol=1e-5)

ax = plt.subplots(figsize=(7, 3.2), layout="constrained")[1]
ax.vlines(range(100), 0, signal, color="0.6", label="signal")
for x, marker, name in ((lasso, "x", "lasso"), (thresholded, "o", "hard thresholding")):
    ax.plot(np.flatnonzero(x), x[x != 0], marker, fillstyle="none", label=name)
ax.axhline(0, color="0.6", linewidth=0.5)
ax.set(xlabel="entry", ylabel="value", title="6 of 100 entries, from 50 measurements")
ax.legend()
plt.show()
