"""Points in floating point that meet polynomial conditions, many of them on the boundary.

They guide the search for a proof or a counterexample. No proof rests on them.
"""

import math
import random
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from quasiopt.framework.theory.symbols.ratio import Monomial, Ratio, Variable, Variables
from quasiopt.framework.theory.symbols.signs import Fact
from quasiopt.framework.utils.arrays import Array

Points = dict[Variable, Array]

INTERIOR = 4  # so many of the first points lie on no boundary, if there are such points
_FOR_EACH_VARIABLE, _MOST = 14, 200  # n free variables get 14·n² points, which meet most corners
_CHANCES = (
    0.4,
    0.4,
    0.2,
)  # that a later point's variable is inside its interval, at an end, or near
_NEAR_AN_END = 0.04  # times the interval's length
_BEYOND_AN_END = (0.3, 0.7, 1.3, 2.9, 7.0)  # how far a point goes into an unbounded interval
_LATER_STEPS = (1, 2, 3, 5, 11, 30)  # the same for a counter
_ATTEMPTS = 20  # for each point, since a variable may leave no value for a later one
_ROUNDING = 1e-9


def sample(variables: Variables, conditions: Sequence[Fact], equations: Sequence[Ratio]) -> Points:
    """Different points, and more for more variables. Each variable is drawn given those before."""
    relations = [(fact.polynomial, ">" if fact.is_strict else "≥") for fact in conditions]
    relations += [(one, "=") for one in equations]
    own = {v: [(p.terms(), sign) for p, sign in relations if p.used[-1] == v] for v in variables}
    count = min(_FOR_EACH_VARIABLE * max(len(variables) - len(equations), 1) ** 2, _MOST)
    rng, found = random.Random(0), dict[tuple[float, ...], None]()
    for attempt in range(_ATTEMPTS * count if variables else 0):
        may_touch = len(found) >= INTERIOR or attempt >= _ATTEMPTS * INTERIOR
        point: dict[Variable, float] = {}
        for variable in variables:
            known = [
                (_in_one_variable(terms, variable, point), sign) for terms, sign in own[variable]
            ]
            if (value := _draw(variable, known, may_touch, rng)) is None:
                break
            point[variable] = value
        else:
            found[tuple(point.values())] = None
        if len(found) >= count or (attempt >= 2 * count and len(found) > INTERIOR):
            break
    return {one: np.array([point[j] for point in found]) for j, one in enumerate(variables)}


def _in_one_variable(
    terms: Mapping[Monomial, Fraction], variable: Variable, point: Mapping[Variable, float]
) -> list[float]:
    """The coefficients of 1, t, t², …, given the earlier variables."""
    coefficients = [0.0] * (1 + max(dict(monomial).get(variable, 0) for monomial in terms))
    for monomial, c in terms.items():
        others = (point[one] ** power for one, power in monomial if one != variable)
        coefficients[dict(monomial).get(variable, 0)] += math.prod(others, start=float(c))
    return coefficients


def _real_roots(coefficients: Sequence[float]) -> list[float]:
    if len(coefficients) == 2:
        return [-coefficients[0] / coefficients[1]] if coefficients[1] else []
    return [float(root.real) for root in np.roots(coefficients[::-1]) if abs(root.imag) < 1e-7]


def _draw(
    variable: Variable,
    relations: Sequence[tuple[list[float], str]],
    may_touch: bool,
    rng: random.Random,
) -> float | None:
    """A value at which polynomials in one variable have these signs."""

    def holds(t: float) -> bool:
        for coefficients, sign in relations:
            terms = [c * t**power for power, c in enumerate(coefficients)]
            value, rounding = sum(terms), _ROUNDING * sum(map(abs, terms))
            if value < -rounding or sign == (">" if value <= rounding else "="):
                return False
        return True

    ends = sorted({root for c, _ in relations for root in _real_roots(c)}) or [0.0]
    beyond = rng.choice(_LATER_STEPS if variable.is_integer else _BEYOND_AN_END)
    beyond *= 1.0 if variable.is_integer else round(rng.uniform(0.8, 1.2), 2)
    inside = [ends[0] - beyond, ends[-1] + beyond]
    near = [ends[0] - 2 * _NEAR_AN_END, ends[-1] + 2 * _NEAR_AN_END]
    for low, high in pairwise(ends):
        inside.append(low + (high - low) * round(rng.uniform(0.1, 0.9), 2))
        near += [low + _NEAR_AN_END * (high - low), high - _NEAR_AN_END * (high - low)]
    kinds = [[inside, near, ends], [ends, near, inside], [near, ends, inside]]
    for candidates in rng.choices(kinds, _CHANCES)[0] if may_touch else kinds[0]:
        values = {float(round(t)) if variable.is_integer else t for t in candidates}
        if allowed := sorted(filter(holds, values)):
            return rng.choice(allowed)
    return None
