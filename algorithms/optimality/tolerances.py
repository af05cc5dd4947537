"""The tolerances that the claims of `minimize`, `find_saddle` and `solve` share.

Below, terms(f) is the sum of the absolute values of the addends of f at x, and ε is the machine
precision. A tolerance relative to the terms does not depend on the user's units. But far from the
origin large terms cancel, so it is also capped by an absolute one, which gives way only to
rounding. docs/optimality.md states the same for users.
"""

from quasiopt.framework.utils.arrays import EPSILON

ROUNDING = 16 * EPSILON  # a sum s counts as 0 if |s| ≤ this·terms(s)
# A change in one variable counts as none if it is at most min(1e-13·‖x‖∞, 1e-12). This is the floor
# where a function's terms vanish; the cap keeps one large variable from blurring the small ones.
RESOLUTION, COARSEST_RESOLUTION = 1e-13, 1e-12

# A value closes its gap if f − bound ≤ GAP·|f|, with |f| taken without its constant if that is
# less. Near f = 0 it may also be GAP_NEAR_ZERO·min(terms(f), 1).
GAP, GAP_NEAR_ZERO = 1e-6, 1e-9
CURVED_GAP = 3e-7  # replaces GAP_NEAR_ZERO where cutting planes approximate a curved set
WIDEST_GAP = 1e-4  # after a monotone transformation φ of f, the gap may be this·|φ(f)|
LAST_DIGITS = 1e-11  # f has reached the bound 0 if f ≤ its change when x is scaled by 1 ± this
# A constraint h is satisfied if its violation is at most min(GAP/10·terms(h), 1e-6). So a violation
# cannot improve the objective by more than the gap, and other solvers' usual test is met too.
RELATIVE_VIOLATION, ABSOLUTE_VIOLATION = 1e-7, 1e-6
# A bound treats ∂L/∂x_j as 0 if it is at most this·terms(∂L/∂x_j). Data such as AᵀA and Aᵀb are
# rounded sums themselves, and disagree by that much on the null space of A.
LEVEL_DERIVATIVE = 2e-14
# But it does so only while Σ|x_j·∂L/∂x_j| over those j is at most this times L's linear terms,
# since along an unbounded valley the rounding of the quadratic terms grows without limit.
HIDDEN_DECREASE = 4e-14

# The KKT conditions hold in variable j if |∂L/∂x_j| ≤ 1e-6·|∂f/∂x_j| + 1e-8·Σ|y_i·∂f_i/∂x_j|. The
# second factor is the stricter, since huge multipliers could otherwise hide a residual.
STATIONARITY, MULTIPLIER_STATIONARITY = 1e-6, 1e-8
NEWTON_GAIN = 1e-4  # they also hold if a Newton step in x_j gains at most this·(the allowed gap)
# On a set, stationarity is tested by a projected step of length this·‖x‖. A nonconvex set must look
# convex at that scale, and the projection's rounding must stay far below the tolerance.
PROJECTED_STEP = 1e-3

SEMIDEFINITE = 1e-13  # H with a unit diagonal counts as semidefinite if λ_min(H) ≥ −this
# It is strongly convex if λ_min(H) ≥ this. That is safely above rounding, and turns a residual of
# the size of rounding into a loss far below any gap.
STRONG_CONVEXITY = 1e-8
# SCIP's bound is dropped if a scaled variable exceeds this. Products then come near what SCIP takes
# for infinite, and it has given finite bounds for unbounded problems.
FARTHEST_TRUSTED = 1e6
CANCELLED = 1e-13  # a sum with computed weights, or a table of values, is off by this·(its terms)

# The test of a black box rules out a gain of max(GAP, OVER_SEARCH·tol)·|f|.
OVER_SEARCH = 10
# There |f| is replaced by min(|f|, max(Δ, this·|f|)), for the range Δ of the values seen, so that a
# large constant in f loosens the test less. The gain is also at most this·Δ.
VARYING_SHARE = 1e-3
# No test resolves less than so many rounding errors of x or f. Differences need a longer step.
ROUNDINGS, ROUNDINGS_WITH_DIFFERENCES = 100.0, 2e3
# x is no minimiser if ‖x‖ > RUNAWAY·‖x₀‖ and f's rounding error exceeds BLURRED·(f(x₀) − f(x)),
# since rounding ends every search along an unbounded valley.
RUNAWAY, BLURRED = 1e6, 1e-5
DIFFERENCE_ERROR = 1e-10  # the relative error of finite differences of a smooth function
REPEATABLE = 1e-12  # two answers at one point may differ by this·|f|, as threads make them do

# On a large smooth function a Newton step along the gradient may gain this·|f|. All steps together
# gain about κ times that, which is GAP at the condition number κ = 1e5.
SMOOTH_GAIN = 1e-11
# There f counts as 0 if |f| ≤ min(c/2·(1e-10·‖x − x₀‖)², 1e-18), for the curvature c. The cap keeps
# one variable of tiny scale from causing a false success.
ZERO_VALUE_MOVE, LARGEST_ZERO_VALUE = 1e-10, 1e-18

# A bound on ratios must be within this·|f|, safely under the 1e-8 and 1e-6 of the manual.
LINEAR_RATIO_GAP, CURVED_RATIO_GAP = 1e-9, 2e-7
ROUNDINGS_IN_RATIO_GAP = 6.0  # or within so many rounding errors of x or f
CONVEXITY_VIOLATION = 1e-11  # a tangent above f(x) + this·terms(f) disproves convexity

GAME_VALUE_FLOOR = 0.1  # a game's value counts as at least this·(the payoff's standard deviation)
UNRESOLVED_SADDLE = 1e-12  # at the value 0, a change of this·|x − x₀| in x counts as none
