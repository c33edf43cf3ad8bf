"""Every tolerance that a claim rests on, each with its reason.

All are shares of something that the problem itself supplies, so no choice of units moves them.
"""

EPSILON = 2e-16
"""The rounding of one floating-point operation."""
TINY = 1e-300
"""Added to a divisor that may be 0."""
ROUNDING = 1e-12
"""Numbers this close are one number: what a long sum of exact multiples can be off by."""
ALMOST_ZERO = 1e-60
"""A variable under a root stays above 0, where it has derivatives. Below this it reads as 0."""

# The re-check of a plan.
FEASIBLE = 1e-9
"""How far a limit may be passed, as a share of what it adds up. Ten times Ipopt's own."""
STATIONARY = 1e-6
"""What may be left of a variable's derivative. The objective is then off by about its square."""
COMPLEMENTARY = 1e-8
"""Slack times price, or distance to a bound times derivative: what is left to gain."""
MAX_CANCELLATION = 30
"""How far limits that pull against each other may widen `STATIONARY`. Without a cap, dependent
limits with huge multipliers would make any point look stationary."""
CURVATURE_SHARE = 1e-3
"""A derivative is judged against at least its change over this share of the variable's scale.
Otherwise a term at its own minimum, such as x² at 0, would have no size to be judged against."""
MIN_GRADIENT_SHARE = 1e-2
"""A variable outside the objective is judged against at least this share of a usual variable's
derivative. If it is only in slack limits, its own derivative is all rounding."""
MIN_SCALE = 1e-9
"""A variable's scale is at least this share of its start, so that one at 0 still has a scale."""
ACTIVE_DISTANCE = 1e-7
"""A limit or bound that a move of this share of each variable reaches is active. As `BINDING`."""
MIN_DESCENT = 1e-12
"""A move disproves a local optimum only if it gains more, since a plan may just pass a limit."""
BINDING = 1e-7
"""A limit binds if its slack is less. Above `FEASIBLE`, since a plan may stop that far short."""
NEARLY_FEASIBLE = 1e-6
"""A point that passes its limits by less is worth refining, though it is no plan."""
FLAT = 1e-6
"""A scaled curvature below this may be the stationary point's own error, so it is tried out."""
INDEFINITE = 1e-12
"""An eigenvalue of a quadratic objective counts as negative past this share of the largest."""
DEPENDENT = 1e-7
"""Unit normals that are this close to a linear combination of others count as one. It is the
root of the rounding error, which their Gram matrix can just resolve."""
LOST_DIGITS = 5e-2
"""Beside a 0/0, a row is noise once its enclosure at a point is wider than this share of it. An
enclosure allows each function `OUTWARD_FUNCTION`, so the true error is then about 1e-6."""
MAX_GROSS_TO_NET = 1e6
"""How much larger than the objective its parts may be. The re-check's tolerances are shares of
the parts, so past this they would pass a plan that is wrong in its printed digits."""
INDETERMINATE_MARGINS = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
"""How far a variable is kept from a 0/0, in turn, until the formula has its digits again."""
SLOPE_TO_INDETERMINATE = 10 * STATIONARY
"""A plan that would gain this share of its objective on the way to a 0/0 is not stationary."""
ROUTES_AGREE = 1e-8
"""The two routes add the same terms in another order, and a difference of them loses digits."""

# Integrals and stock equations.
RULE_AGREES = 1e-8
"""How far a closed form or a fixed rule may lie from adaptive integration at the plan, as a share
of the integral of |f|, or of the stock's highest level."""
ROUGHLY_AGREES = 1e-7
"""The same at the start, where a rule is first chosen. The plan lies elsewhere."""
NEARLY_AGREES = 1e-5
"""Up to here a plan is still given, with no proof: its six printed digits are nearly right."""
RULE_REACH = 3.0
"""Times a size at which a fixed rule holds: past it, the rule is checked again."""
FAR_OFF = 0.05
"""A rule that errs by more has missed the integrand, and is not merely coarse."""
ADAPTIVE = 1e-11
"""What adaptive integration aims for, so that its own error is no part of `RULE_AGREES`."""
CANCELLED = 1e-14
"""Like terms whose coefficients cancel to this share are 0, since each carries some rounding."""

# The jumps of `ceil`, `floor`, `round` and `if` on decisions.
ON_STEP = 1.013e-8
"""A decision this near to a jump is on it. Above `FEASIBLE`, so a plan's last digit is no truck.
It is no round number, so that a figure such as 99.999999 does not lie on the very edge."""
PAST_STEP = 1e-6
"""How far a plan must pass a jump to count as past it, since no solver takes a strict limit."""
ON_STEP_EDGES = (ON_STEP * (1 - 1e-3), ON_STEP * (1 + 1e-3))
"""Where the two sides of a jump end if they have no margin: apart by more than `ROUNDING`."""
SIDES_MEET = 1e-6
"""The two sides of an `if` meet if they differ by less, as a share of their size: above what the
root of a rounding error or a numerical integral leaves."""
LARGE_COUNT = 1e6
"""From here a count may reach 1/(2·ON_STEP), where every value is on some whole number."""
AS_REPORTED = 1e-7
"""How far a limit may be passed once the plan's helper variables take their true values. Each
of their rows may be passed by `FEASIBLE`, and those errors add up."""

# Comparing plans, as a share of the part of the objective that decisions move.
SAME_OBJECTIVE = 1e-9
"""Two runs that reach one optimum differ by less."""
CLEARLY_BETTER = 1e-7
"""More than a plan can gain by passing its limits within `FEASIBLE` at ordinary prices."""

# Bounds and certificates.
DEFAULT_GAP = 1e-4
"""Far below the error of any demand forecast, and within reach of branch and bound."""
CLOSED_GAP = 1e-7
"""A gap below this is the solvers' own rounding, whatever gap was asked for."""
EXACT_GAP = 1e-10
"""Plans that differ by less are equally good. A small case in whole numbers is searched to this."""
SPATIAL_GAP = 1e-5
"""Branching on real numbers never ends exactly, so it stops here unless less was asked for."""
USELESS_GAP = 1e3
"""A bound this far from the plan tells a reader nothing, and is not reported."""
WRONG_SIDE = 1e-6
"""A bound that a plan beats by more is false. SCIP's `feastol` times a modest multiplier."""
SUBPROBLEM_FEASIBLE = 10 * FEASIBLE
"""How far a block's minimizer may pass its own rows, if its priced cost is to count as a bound.
Passing a row can only lower a minimum, so this need not be as tight as `FEASIBLE`."""
MIN_ROW_SIZE = 1e-3
"""A row counts as no smaller than this share of how far its variables can move it.
Otherwise a row whose terms are all near 0 could never be met."""
TANGENT_RANGE = 10.0
"""A convex block's bound follows its tangent this many times each variable's size. The slope is
within `STATIONARY` of 0, but in a flat direction the minimum may still lie some way off."""
CERTAIN_EXCESS = 1e-11
"""By how much limits must be shown to clash. Below `FEASIBLE`, so that no case falls between."""
CERTIFICATE_RANGE = 100.0
"""A proof that no plan exists follows a slope that nearly cancels for this many times the
variable's size, and counts the fall against itself. As `TANGENT_RANGE`, with more to spare."""
QUASICONVEX_STEP = 1e-3
"""Such a proof credits a quasiconvex limit with no more excess than a move of this share makes,
since on a plateau the tangent puts the limit further off than it is."""
SMALLEST_FACTOR, LARGEST_FACTOR = 1e-30, 1e30
"""The multiples of its start between which a positive variable must use some of a capacity of 0.
An open range has no least value, and no plan lies outside this one."""
MIN_LOT_FACTOR = 1e-6
"""The search for any plan keeps a lot above this share of its start, or the lot could meet a
capacity of 0 by shrinking into the rounding error."""
WITNESS_FEASIBLE = FEASIBLE / 100
"""A plan answers for other sets of limits only this far inside the tolerance, so that it passes
no set which that set's own solve would refuse."""
MOVE_MARGINS = (1e-7, 1e-5, 1e-3)
"""How far past the very edge a limit is moved, in turn, so that a plan has room to exist."""
STEP_ROUNDING = 1e-9
"""A count of steps this near to a whole number is that number, so rounding cuts off no plan."""
TIGHTENING_MARGIN = 1e-9
"""A tightened range is widened by this share of its move, to cover the division's rounding."""
RANGE_ROUNDING = 100 * ROUNDING
"""Regions are ruled out by their least use only past this share, since the ranges are summed."""
OUTWARD = 2.3e-16
"""Interval arithmetic widens each sum and product by this, which is one last digit."""
OUTWARD_FUNCTION = 1e-11
"""Likewise for powers and functions, some of which lose four digits to cancellation."""
LARGEST = 1e300
"""A lower end that overflows is put here, since the true value is still finite."""
TURN_MARGIN = 1e-9
"""A periodic function's turning point this near to an interval counts as in it, since adding whole
periods to it loses digits."""
RULED_OUT = 1e-6
"""A range of a variable is cut off only if a row is sure to be passed by more there. Far above
both `FEASIBLE` and the rounding of the row's range, which is not outward."""

# Evidence that the objective improves without end. Factors are on a variable's start.
FAR_IF_MOVING, FAR_IF_STOPPED = 1e7, 1e3
"""Past these factors a variable may be running away. The second is for a solver that has stopped,
which out there may only have lost the objective's last digits."""
HUGE_OBJECTIVE = 1e100
"""No model with a best plan comes near this, so growth from here is followed until it overflows."""
RUNAWAY_FACTOR = 1e2
"""Three moves by this factor must each gain, which takes a variable a million times further."""
FURTHER_POWERS = (3, 6, 12, 24, 48, 96, 150)
"""At these powers of that factor no limit may be broken, and the objective may not turn back."""
PROBE_FACTORS = (1e3, 1e6, 1e9)
"""The distances at which the program is solved again. Further out, Ipopt loses its digits."""
RAY_FACTORS = (1e9, 1e12, 1e15)
"""The distances at which a ray is only evaluated, which can be done further out than a solve."""
MIN_GAIN_GROWTH = 10
"""Each probe of a hinted runaway must multiply the gain by this, so that it cannot level off."""
CONVERGING_GAINS = 0.99
"""Gains that shrink by a smaller ratio are summed as a geometric series, to a finite limit."""
POLE_DISTANCES = (1e-6, 1e-9, 1e-12)
"""The distances from a pole at which the objective is compared. Nearer, rounding takes over."""
POLE_GAIN_RATIO = 0.995
"""The second step towards a pole must gain this share of the first. A logarithm gains equally."""

# What the solvers are asked for.
IPOPT_TOLERANCE = 1e-10
"""On the scaled problem, so that the re-check passes with a digit to spare."""
DUAL_ACCURACY = 1e-11
"""Tighter than Ipopt's, so that it accepts the dual's point without a step."""
SCIP_FEASIBLE = 1e-7
"""Any tighter, and SCIP's LP solver cannot follow."""
SCIP_ZERO = 1e-9
"""SCIP takes a coefficient up to this for 0, however large its variable can be."""
SCIP_INFINITY = 1e19
"""SCIP writes ∞ as 1e20, so a bound beyond this is infinite."""
MIXTURE_SLACK = 1e-7
"""The slack in SCIP's rows for a function such as (eˣ − 1)/x. They nearly coincide at 0, where
SCIP's rounding would otherwise make them contradict each other and cut off good plans."""
