"""How a program's bound changes with the coefficients of its method, and the best small change.

At the dual's weights y, let Dⱼ be the derivative of objective + Σ yᵢ·slackᵢ in the coefficient
xⱼ. The dual is linearised in the weights and a move δ together: the least bound on
objective + Σ δⱼ·Dⱼ, over all δ in a box, is again a semidefinite program.
"""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from quasiopt.framework.theory.programs.factored import Affine, Functions
from quasiopt.framework.theory.programs.interior_point import Iterate, most_accurate
from quasiopt.framework.theory.programs.working_set import WorkingSet
from quasiopt.framework.utils.arrays import Array, largest

_NOISE = 1e-6  # an eigenvalue of a derivative below this times the largest is a rounding error


def best_move(
    working: WorkingSet, slopes: Sequence[Affine], lower: Array, upper: Array, accuracy: float
) -> tuple[Array, Iterate]:
    """The move between `lower` and `upper`, and the solution whose value it promises.

    The primal has a number tⱼ ≤ min(lowerⱼ·Dⱼ, upperⱼ·Dⱼ) for each coefficient, and maximises
    objective + Σ tⱼ. The weights of those two conditions sum to 1, and δⱼ is that mean of its ends.
    """
    from scipy import sparse

    count, conditions = len(slopes), working.functions[working.used]
    ends = sparse.vstack([sparse.diags(lower), sparse.diags(upper)], "csr")
    least = _combinations(_factored(slopes), ends)
    joined = conditions.joined(least)
    of_t = sparse.vstack([sparse.csr_matrix((len(conditions), count)), *[-sparse.eye(count)] * 2])
    joined = evolve(joined, numbers=sparse.hstack([joined.numbers, of_t], "csr"))
    numbers = np.append(working.objective.numbers, np.ones(count))
    states = working.iterates(joined, evolve(working.objective, numbers=numbers))
    *_, found = most_accurate(states, accuracy)
    weights = found.x[len(conditions) :].reshape(2, count)
    move = np.clip((weights[0] * lower + weights[1] * upper) / weights.sum(axis=0), lower, upper)
    return move, evolve(found, numbers=found.numbers[:-count])


def _combinations(functions: Functions, factors: Array) -> Functions:
    return evolve(
        functions,
        products=factors @ functions.products,
        numbers=factors @ functions.numbers,
        constants=factors @ functions.constants,
        is_equation=np.zeros(factors.shape[0], bool),
    )


def _factored(functions: Sequence[Affine]) -> Functions:
    """Each as a sum of multiples of squares, by its eigenvectors."""
    from scipy import sparse

    sizes, axes = np.linalg.eigh(np.array([one.matrix for one in functions]))
    is_kept = np.abs(sizes) > _NOISE * np.array([largest(own) for own in sizes])[:, None]
    owners, count = np.nonzero(is_kept)[0], int(is_kept.sum())
    each = sparse.eye(count, format="csr")
    return Functions(
        vectors=axes.transpose(0, 2, 1)[is_kept],
        left=each,
        right=each,
        products=sparse.csr_matrix(
            (sizes[is_kept], (owners, np.arange(count))), (len(sizes), count)
        ),
        numbers=sparse.csr_matrix([one.numbers for one in functions]),
        constants=np.array([one.constant for one in functions]),
        is_equation=np.zeros(len(functions), bool),
    )
