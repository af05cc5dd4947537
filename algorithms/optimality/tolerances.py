"""Every tolerance on which a claim of `minimize`, `find_saddle` or `solve` rests.

The *terms* of a function at x are the sizes of the addends that it is computed from. A tolerance
relative to them does not depend on the user's units. But far from the origin large terms cancel,
so a share of them could be a real error. Such a tolerance is therefore also capped by an absolute
one, which gives way only to rounding. docs/optimality.md states the same for users.
"""

from quasiopt.framework.utils.arrays import EPSILON

# Rounding, and the floor.
ROUNDING = 16 * EPSILON
"""Of a sum's terms: what rounding alone may leave of a sum that should be 0."""
RESOLUTION = 1e-13
"""Of the largest entry of x: the change in a variable that counts as none. This is the floor, for
a constraint or an objective whose own terms vanish at x."""
COARSEST_RESOLUTION = 1e-12
"""The most that this change may be, so that one large variable does not blur the small ones."""

# Feasibility.
RELATIVE_VIOLATION = 1e-7
"""Of a constraint's terms. It is a tenth of the gap, which a violation could otherwise buy."""
ABSOLUTE_VIOLATION = 1e-6
"""The cap on that. It is what users of other solvers test for."""

# The gap between a value and a bound.
GAP = 1e-6
"""Of the value, or of the value without its constant if that is smaller."""
GAP_NEAR_ZERO = 1e-9
"""Of the objective's terms, and also its absolute cap: for a value near 0."""
CURVED_GAP = 3e-7
"""Of the same terms, where cutting planes stand for a curved set: they resolve no more than this
at a fair cost."""
LEVEL_DERIVATIVE = 2e-14
"""Of a partial derivative's terms: a bound takes one this small for 0. Data such as AᵀA and Aᵀb are
rounded sums themselves, and disagree by so much on the null space of A."""
HIDDEN_FALL = 4e-14
"""Of the Lagrangian's linear terms: the most that a bound puts down to the rounding of its
quadratic ones. Those grow without end along a valley that falls for ever."""
LAST_DIGITS = 1e-11
"""Of each variable: a value that so small a change accounts for has reached a bound of 0."""
WIDEST_GAP = 1e-4
"""Of the value: how far a steep monotone function round an objective may widen its gap."""

# The KKT conditions, in each variable.
STATIONARITY = 1e-6
"""Of the objective's partial derivative: the residual that the multipliers may leave."""
MULTIPLIER_STATIONARITY = 1e-8
"""Of the constraints' part of it. It is stricter, since huge multipliers could hide a residual."""
NEWTON_GAIN = 1e-4
"""Of the allowed gap: what a Newton step in one variable may gain. Steps in many gain more."""
PROJECTED_STEP = 1e-3
"""Of ‖x‖: the length of the step that tests stationarity on a set. A set that is not convex must
look locally so at that scale, and the projection's rounding must stay far below the tolerance."""

# Convexity.
SEMIDEFINITE = 1e-13
"""With a unit diagonal: the most negative eigenvalue that rounding may account for."""
STRONG_CONVEXITY = 1e-8
"""With a unit diagonal: the eigenvalue that is tested for. It is safely above rounding, and turns a
residual of rounding's size into a loss that is far below any gap."""

# Bounds from others.
FARTHEST_TRUSTED = 1e6
"""In the scaled variables that SCIP is given: beyond this, a product nears what it takes for
infinite, and it has given finite bounds for unbounded problems."""
ENUMERATION_ROUNDING = 1e-13
"""Of a function's largest value, in a table of its values at all two-valued points."""

# A black box, which is known by its values and gradients near the point.
BLACK_BOX_GAIN = 1e-6
"""Of the value: the gain that the test rules out."""
OVER_SEARCH = 10
"""Times the `tol` that a user gives the search: the gain, if that is more."""
VARYING_SHARE = 1e-3
"""Of the value: the least that is taken to vary, so that a large constant widens the test less.
It is also the most that the gain may be, of the largest change in value that has been seen."""
ROUNDINGS_WITH_GRADIENTS, ROUNDINGS_WITH_DIFFERENCES = 100.0, 2e3
"""The least gain, in rounding errors of x or f. Finite differences need a longer step."""
RUNAWAY, BLURRED_FALL = 1e6, 1e-5
"""A point so many times larger than the first feasible one is no minimum, if rounding there is this
share of the fall between them. Along a valley that falls for ever, rounding ends every search."""
CANCELLED = 1e-13
"""Of a sum's terms: a weighted sum of gradients this small is 0. Its weights are rounded too."""
DIFFERENCE_ERROR = 1e-10
"""Relative: the error of finite differences of a smooth function."""
REPEATABLE = 1e-12
"""Relative: how far two answers at one point may differ, as threads or a hot start make them."""

# A large smooth function.
SMOOTH_GAIN = 1e-11
"""Of the value: what one Newton step along the gradient may gain. All steps together gain about the
condition number times that, which is 1e-6 at a condition number of 1e5."""
ZERO_VALUE_MOVE = 1e-10
"""Of the way from the start: a value that so small a move accounts for has reached 0."""
LARGEST_ZERO_VALUE = 1e-18
"""The cap on such a value, so that one variable of tiny scale cannot buy the claim."""

# Bounds on ratios.
LINEAR_RATIO_GAP, CURVED_RATIO_GAP = 1e-9, 2e-7
"""Of the value. They are safely under the 1e-8 and 1e-6 that the manual promises."""
ROUNDINGS_IN_RATIO_GAP = 6.0
"""The least such gap, in rounding errors of x or f."""
CONVEXITY_VIOLATION = 1e-11
"""Of a function's terms: how far a tangent may lie above a value before convexity is disproved."""

# Saddle points.
ROUNDINGS_IN_SADDLE_GAP = 100.0
"""The least gap, in rounding errors of F, or of x and y."""
GAME_VALUE_FLOOR = 0.1
"""Of the scatter of a bilinear game's payoffs: the value that a fair game is taken to have."""
UNRESOLVED_SADDLE = 1e-12
"""Of the way from the start: the change in x or y that counts as none, where the value is 0."""
