import matplotlib.pyplot as plt
from scipy.optimize import minimize

import quasiopt as q
from quasiopt import theory


@q.as_method
def descent(x, f, steps):
    for step in steps:
        yield x
        x = x - step * f.gradient_at(x)
    yield x


def worst(steps):
    return theory.worst_case(lambda p: descent(p.oracle, steps), steps=3, functions="smooth")


# The best single step for three iterations, and then a step for each.
options = {"method": "Nelder-Mead", "options": {"xatol": 1e-2, "fatol": 1e-5}}
constant = minimize(lambda v: worst([v[0]] * 3).bound, [1.5], **options).x.repeat(3)
tuned = minimize(lambda steps: worst(steps).bound, [1.3, 1.9, 1.3], **options).x.round(2)
proof = worst(tuned).proof
assert proof.check()
assert proof.bound < 0.97 * worst(constant).attained
print(proof)

left, right = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")[1]
for name, steps in {"1/L": [1, 1, 1], "best constant": constant, "tuned": tuned}.items():
    left.plot([1, 2, 3], steps, "o-", label=name)
    right.bar_label(right.bar(name, worst(steps).bound), fmt="%.4f")
left.set(xlabel="iteration", ylabel="step size × L", xticks=[1, 2, 3])
left.legend(loc="upper left", fontsize="small")
right.set(
    ylabel="worst f − f*", title=f"{len(proof.weights)} inequalities prove {float(proof.bound)}"
)
right.margins(y=0.1)
plt.show()
