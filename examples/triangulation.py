"""The point with the least worst error in four cameras' images: a maximum of linear ratios."""

import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q

cameras = np.array([[-20.0, 0], [-5, -15], [12, -12], [22, 4]])  # in metres
target, focal = np.array([1.0, 10]), 800
axes = ([0, 8] - cameras) / np.linalg.norm([0, 8] - cameras, axis=1, keepdims=True)
across = axes @ [[0, 1], [-1, 0]]
pixels = focal * np.vecdot(across, target - cameras) / np.vecdot(axes, target - cameras)
pixels += np.random.default_rng(0).normal(0, 30, 4)

# Each error is (focal·across − pixel·axis)·(x − camera) over the depth, axis·(x − camera).
errors = focal * across - pixels[:, None] * axes
C, D, places = np.vstack([errors, -errors]), np.tile(axes, (2, 1)), np.tile(cameras, (2, 1))
worst = q.MaxOfRatios(C, -np.vecdot(C, places), D, -np.vecdot(D, places))
result = q.minimize(worst, [0, 8])
assert result.guarantee == "global"

ax = plt.subplots(figsize=(5.5, 4), layout="constrained")[1]
x, y = np.meshgrid(np.linspace(-1, 3, 150), np.linspace(8.5, 11.5, 150))
levels = np.apply_along_axis(worst.value_at, 2, np.dstack([x, y]))
ax.figure.colorbar(ax.contourf(x, y, levels, cmap="Blues_r"), label="worst error in pixels")
for camera, ray in zip(cameras, focal * axes + pixels[:, None] * across, strict=True):
    ax.axline(camera, camera + ray, color="0.3", linewidth=0.7)
ax.plot(*target, "o", color="C1", label="true point")
ax.plot(*result.x, "*", color="C3", markersize=12, label=f"optimum: {result.fun:.1f} pixels")
ax.set(xlim=(-1, 3), ylim=(8.5, 11.5), xlabel="east in m", ylabel="north in m")
ax.legend(loc="lower left")
plt.show()
