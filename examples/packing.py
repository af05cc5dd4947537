"""Ten equal circles in a square, written in CVXPY, which would refuse it as not convex."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q

i, j = np.triu_indices(10, 1)
centres, radius = cp.Variable((10, 2)), cp.Variable()
apart = cp.norm(centres[i] - centres[j], axis=1) >= 2 * radius
q.solve(cp.Problem(cp.Maximize(radius), [apart, centres >= radius, centres <= 1 - radius]))
assert abs(radius.value - 0.148204) < 1e-6  # the published optimum

ax = plt.subplots(figsize=(4, 4), layout="constrained")[1]
for centre in centres.value:
    ax.add_patch(plt.Circle(centre, radius.value, alpha=0.6))
ax.set(aspect=1, title=f"radius {radius.value:.6f}")
plt.show()
