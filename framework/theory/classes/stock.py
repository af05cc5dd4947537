"""The classes whose inequalities the checker derives for itself, by name.

Any other class works too. A theorem then lists its inequalities as hypotheses.
"""

from quasiopt.framework.theory.classes import functions, maps, operators, relative
from quasiopt.framework.theory.classes.base import FunctionClass

STOCK_CLASSES: dict[str, type[FunctionClass]] = {
    kind.__name__: kind
    for kind in (
        functions.Convex,
        functions.ConvexSet,
        functions.PolyakLojasiewicz,
        functions.Quadratic,
        functions.QuadraticUpperBound,
        functions.Quasiconvex,
        functions.RestrictedSecant,
        functions.Smooth,
        functions.SmoothNonconvex,
        maps.BlockSmooth,
        maps.Blocks,
        maps.LinearMap,
        operators.Cocoercive,
        operators.Lipschitz,
        operators.Monotone,
        operators.Nonexpansive,
        relative.ConvexKernel,
        relative.RelativelySmooth,
    )
}


def is_stock(kind: FunctionClass) -> bool:
    return STOCK_CLASSES.get(type(kind).__name__) is type(kind)


def is_tight(kind: FunctionClass) -> bool:
    """Whether any points that meet its inequalities are known to belong to a member."""
    return is_stock(kind) and kind._is_tight
