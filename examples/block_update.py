"""A linearised step for the ADMM's block x, beside the exact one. Each lowers the potential."""

import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q
from quasiopt import testing


class GradientStep(q.BlockUpdate):
    is_exact = False  # so the theorems that need the minimiser are skipped, and named

    def update(self, block):
        step = block.gradient_at(block.ahead) / block.smoothness
        return block.region.project(block.ahead - step)


print(testing.check_guarantees(GradientStep(), examples=10, steps=10))

program = q.BilinearProgram.generate(12, 8, 3)
potential = q.ADMMPotential.of(program)
ax = plt.subplots(figsize=(6, 3.4), layout="constrained")[1]
for update in (q.ExactUpdate(), GradientStep()):
    method, states = q.ProximalADMM(program, q.Penalties(0.1, 0.4, 8), update_x=update), []
    method.run(np.ones(20), stop=q.MaxIterations(200), observers=[states.append])
    values = [potential.value(state) for state in states[1:]]
    assert (np.diff(values) <= 1e-9).all()
    ax.plot(range(1, len(states)), values, label=type(update).__name__)
ax.set(xlabel="iteration", ylabel="potential Υ", title="Two updates of the block x")
ax.legend()
plt.show()
