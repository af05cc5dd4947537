"""The stock classes of functions, sets and operators, for `theory.worst_case`."""

from quasiopt.framework.theory.classes.functions import (
    Convex,
    ConvexSet,
    PolyakLojasiewicz,
    Quadratic,
    QuadraticUpperBound,
    Quasiconvex,
    RestrictedSecant,
    Smooth,
    SmoothNonconvex,
)
from quasiopt.framework.theory.classes.operators import (
    Cocoercive,
    Lipschitz,
    Monotone,
    Nonexpansive,
)

__all__ = [
    "Cocoercive",
    "Convex",
    "ConvexSet",
    "Lipschitz",
    "Monotone",
    "Nonexpansive",
    "PolyakLojasiewicz",
    "Quadratic",
    "QuadraticUpperBound",
    "Quasiconvex",
    "RestrictedSecant",
    "Smooth",
    "SmoothNonconvex",
]
