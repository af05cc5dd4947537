"""Small problems that several test modules use."""

from itertools import islice

import numpy as np

import quasiopt as q

ABSOLUTE = q.KnownProblem(
    oracle=q.FunctionOracle(lambda x: abs(x[0]), np.sign),
    feasible_set=q.Box(-1, 1),
    x0=[1],
    optimum=0,
    solutions=[0],
    modulus=1,
    sharpness=1,
)


def states(method, count, *start):
    return list(islice(method.iterate(*start), count))
