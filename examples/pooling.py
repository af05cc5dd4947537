"""Haverly's pooling problem: crudes are mixed in a pool, and blended to limits on sulphur."""

import math

import matplotlib.pyplot as plt

import quasiopt as q

sources = {
    "A": q.Source(price=6, quality={"sulphur": 3}),
    "B": q.Source(price=16, quality={"sulphur": 1}),
    "C": q.Source(price=10, quality={"sulphur": 2}),
}
products = {
    "X": q.Blend(price=9, quality_upper={"sulphur": 2.5}, upper=100),
    "Y": q.Blend(price=15, quality_upper={"sulphur": 1.5}, upper=200),
}
arcs = [("A", "pool"), ("B", "pool"), ("pool", "X"), ("pool", "Y"), ("C", "X"), ("C", "Y")]
network = q.PoolingNetwork(sources, {"pool": math.inf}, products, dict.fromkeys(arcs, math.inf))
result = q.solve(network)
assert math.isclose(-result.fun, 400, rel_tol=1e-6)  # the published optimum

place = {"A": (0, 2), "B": (0, 1), "C": (0, 0), "pool": (1, 1.5), "X": (2, 1.5), "Y": (2, 0)}
ax = plt.subplots(figsize=(6, 3.2), layout="constrained")[1]
for (tail, head), flow in network.flows(result.x).items():
    (x0, y0), (x1, y1) = place[tail], place[head]
    ax.plot([x0, x1], [y0, y1], color="C0" if flow > 0.5 else "0.8", linewidth=1 + flow / 20)
    ax.text(0.6 * x0 + 0.4 * x1, 0.6 * y0 + 0.4 * y1 + 0.15, f"{abs(flow):.0f}")
for name, (x, y) in place.items():
    ax.text(x, y, name, ha="center", va="center", bbox={"boxstyle": "circle", "fc": "w"})
ax.set(title=f"The flows for a profit of {-result.fun:.0f}", ymargin=0.12)
ax.axis("off")
plt.show()
