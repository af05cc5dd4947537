"""On F = x·y the iterates of Pd-EiQSG orbit the saddle, which `find_saddle` reaches."""

from itertools import islice

import matplotlib.pyplot as plt

import quasiopt as q

side, F = q.Box(-1, 1), q.FunctionSaddleOracle(lambda x, y: x @ y)
orbit = list(islice(q.PdEiQSG(F, side, side, q.PowerStep(0.1)).iterate([0.4], [0.3]), 600))
found = q.find_saddle(F, [0.4], [0.3], over_x=side, over_y=side)
assert found.success
assert abs(found.x) + abs(found.y) < 1e-6

ax = plt.subplots(figsize=(5, 4), layout="constrained")[1]
ax.plot([s.x for s in orbit], [s.y for s in orbit], linewidth=0.8, label="Pd-EiQSG")
ax.plot(found.x, found.y, "*", markersize=12, label="find_saddle")
ax.set(xlabel="x", ylabel="y", aspect=1, xticks=[-1, 0, 1], yticks=[-1, 0, 1])
ax.legend()
plt.show()
