"""Whether any portfolio meets a mandate and, if none does, which of its limits conflict."""

import math
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from quasiopt.algorithms.portfolio.parts import Parts
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.milp import feasible_point
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import EmptySetError
from quasiopt.problems.mandate import Mandate

_WIDEST = 100.0  # × the budget: stands in for a missing bound, which a choice of assets needs
_NODES = 2000  # of branch and bound: counted, so that a fit does not depend on the machine's load


class Finding(NamedTuple):
    """Weights that meet a mandate to HiGHS's tolerance; or None, and whether that was proved."""

    w: Array | None
    is_proved_empty: bool = False


def any_portfolio(mandate: Mandate) -> Finding:
    parts = Parts(mandate)
    if not parts.sign.size:
        is_met = mandate.violation(nothing := np.zeros(mandate.mean.size)) <= 0
        return Finding(nothing if is_met else None, not is_met)
    convex, _ = LinearConstraints(*parts.rows(), *parts.bounds()).normalised()
    has_choices = mandate.min_position or mandate.min_assets or mandate.most < mandate.mean.size
    region, choices = _with_choices(parts, convex) if has_choices else (convex, 0)
    x, is_proved = feasible_point(region, choices, _NODES)
    if x is None:
        return Finding(None, is_proved)
    if choices:
        is_chosen = x[parts.sign.size : -1][_choice_of(parts)] > 0.5
        x = np.where(is_chosen, x[: parts.sign.size], 0.0)
    return Finding(parts.weights(x))


def conflict(mandate: Mandate) -> EmptySetError:
    """For a mandate that nothing was found to meet. It names only the limits that conflict."""
    if not any_portfolio(mandate).is_proved_empty:
        names = [*mandate.waivers(), *(limit.name for limit in mandate.exposures)]
        return EmptySetError(
            f"no portfolio was found that meets {_listed(names)}, though one may exist"
        )
    kept, least = list[str](), mandate
    for name, changes in mandate.waivers().items():
        if _is_empty(lighter := evolve(least, **changes)):
            least = lighter
        else:
            kept.append(name)
    for limit in mandate.exposures:
        others = tuple(other for other in least.exposures if other is not limit)
        if _is_empty(lighter := evolve(least, exposures=others)):
            least = lighter
        else:
            kept.append(limit.name)
    budget = "weights that sum to 1" if mandate.budget == 1 else f"Budget({mandate.budget:g})"
    return EmptySetError(f"these limits conflict: {_listed([*kept, budget])}{_reach(mandate)}")


def _is_empty(mandate: Mandate) -> bool:
    return any_portfolio(mandate).is_proved_empty


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, ["; ".join(names[:-1]), names[-1]]))


def _reach(mandate: Mandate) -> str:
    try:
        least, most = Parts(mandate).reachable()
    except EmptySetError:
        return ""
    reachable = f"mean returns from {least:.6g} to {most:.6g} are reachable"
    return f". The target is out of reach: {reachable}" if most < mandate.target else ""


def _choice_of(parts: Parts) -> Any:
    """The number of each part's choice: one for each side of each asset."""
    return np.unique(2 * parts.asset + (parts.sign < 0), return_inverse=True)[1]


def _with_choices(parts: Parts, convex: LinearConstraints) -> tuple[LinearConstraints, int]:
    """The region with a 0 or 1 for each choice, and their total; and how many integers that is."""
    from scipy.sparse import block_array, coo_array, diags_array

    mandate, choice = parts.mandate, _choice_of(parts)
    count, ones = int(choice.max()) + 1, np.ones(choice.size)
    sizes = coo_array((ones, (choice, np.arange(choice.size))))
    widest = _WIDEST * max(abs(mandate.budget), 1.0)
    caps = sizes @ np.where(np.isinf(convex.upper), widest, convex.upper)
    asset = np.zeros(count, np.intp)
    asset[choice] = parts.asset
    by_asset = coo_array((np.ones(count), (asset, np.arange(count))))
    floors = np.full(count, mandate.min_position)
    groups: list[tuple[list[Any], Any, Any]] = [
        ([coo_array(convex.A), None, None], convex.row_lower, convex.row_upper),
        ([sizes, diags_array(-caps), None], -math.inf, 0.0),
        ([sizes, diags_array(-floors), None], 0.0, math.inf),
        ([None, by_asset, None], 0.0, 1.0),
        ([None, coo_array(np.ones((1, count))), coo_array([[-1.0]])], 0.0, 0.0),
    ]
    heights = [next(part.shape[0] for part in parts if part is not None) for parts, _, _ in groups]
    low, high = (
        np.concatenate(
            [np.broadcast_to(group[k], n) for group, n in zip(groups, heights, strict=True)]
        )
        for k in (1, 2)
    )
    lower = np.concatenate([convex.lower, np.zeros(count), [mandate.min_assets]])
    upper = np.concatenate([convex.upper, np.ones(count), [mandate.most]])
    A = block_array([parts for parts, _, _ in groups], format="csr")
    return LinearConstraints(A, low, high, lower, upper), count + 1
