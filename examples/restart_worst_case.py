import matplotlib.pyplot as plt

import quasiopt as q
from quasiopt import theory


@q.as_method
def momentum(x, f, restart):
    y = x
    while True:
        yield x
        gradient = f.gradient_at(y)
        x, previous = y - gradient, x
        is_uphill = restart and gradient @ (x - previous) > 0
        y = x if is_uphill else x + 0.9 * (x - previous)


def worst(steps, restart):
    return theory.worst_case(lambda p: momentum(p.oracle, restart), steps=steps, functions="smooth")


steps = range(1, 8)
plain, restarted = ([worst(n, restart) for n in steps] for restart in (False, True))
assert restarted[4].proof.check()
assert restarted[4].proof.bound < 0.51 * plain[4].attained
print(restarted[4])

ax = plt.subplots(figsize=(6, 3.6), layout="constrained")[1]
for name, cases in {"momentum 0.9": plain, "the same, restarted when uphill": restarted}.items():
    (line,) = ax.plot(steps, [case.bound for case in cases], label=name)
    ax.plot(steps, [case.attained for case in cases], "o", color=line.get_color())
for n, case in zip(steps[2:], restarted[2:], strict=True):
    ax.annotate(f"{case.paths} paths", (n, case.bound - 0.025), ha="center", fontsize="small")
ax.set(xlabel="steps", ylabel="worst f − f*", ylim=0, title="Bounds (lines) and real runs (dots)")
ax.margins(x=0.08)
ax.legend(loc="lower left")
plt.show()
