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
from quasiopt.framework.theory.classes.maps import Blocks, BlockSmooth
from quasiopt.framework.theory.classes.operators import (
    Cocoercive,
    Lipschitz,
    Monotone,
    Nonexpansive,
)
from quasiopt.framework.theory.classes.relative import ConvexKernel, RelativelySmooth
from quasiopt.framework.theory.classes.sums import Composed, FiniteSum

__all__ = [
    "BlockSmooth",
    "Blocks",
    "Cocoercive",
    "Composed",
    "Convex",
    "ConvexKernel",
    "ConvexSet",
    "FiniteSum",
    "Lipschitz",
    "Monotone",
    "Nonexpansive",
    "PolyakLojasiewicz",
    "Quadratic",
    "QuadraticUpperBound",
    "Quasiconvex",
    "RelativelySmooth",
    "RestrictedSecant",
    "Smooth",
    "SmoothNonconvex",
]
