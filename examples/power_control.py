"""The transmit powers that give the worst of ten links the best SINR, with a certificate."""

import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q

rng, noise, cap = np.random.default_rng(1), np.full(10, 1e-13), 0.2  # in watts
senders = rng.uniform(0, 1000, (10, 2))
receivers = senders + rng.uniform(-60, 60, (10, 2))
kilometres = np.linalg.norm(receivers[:, None] - senders, axis=2) / 1000
gains = 10**-12.81 * kilometres**-3.76
direct = np.diag(gains.diagonal())

inverse_sinr = q.MaxOfRatios(gains - direct, noise, direct, np.zeros(10))
result = q.minimize(inverse_sinr, np.full(10, cap), over=q.Box(0, cap))
assert result.guarantee == "global"

ax = plt.subplots(figsize=(7, 3.2), layout="constrained")[1]
for shift, power, name in ((-0.2, np.full(10, cap), "full power"), (0.2, result.x, "optimal")):
    sinr = direct @ power / ((gains - direct) @ power + noise)
    ax.bar(np.arange(10) + shift, 10 * np.log10(sinr), 0.4, label=name)
ax.axhline(-10 * np.log10(result.bound), color="k", ls="--", label="proved limit for the worst")
ax.set(xlabel="link", ylabel="SINR in dB", xticks=range(10))
ax.figure.legend(loc="outside upper center", ncols=3)
plt.show()
