"""The classes whose inequalities the checker derives for itself, by name.

Any other class works too. A theorem then lists its inequalities as hypotheses.
"""

from quasiopt.framework.theory.classes import functions, operators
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
        operators.Cocoercive,
        operators.Lipschitz,
        operators.Monotone,
        operators.Nonexpansive,
    )
}
