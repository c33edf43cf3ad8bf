"""Templates for limits and costs. A new kind of rule is a new line here.

{r} is any result and {p} one that stays above 0; {R} and {P} are columns that hold their usual
sizes. {w} and {v} are columns of weights, {A} and {B} pick items, and {power} is an exponent.
{load} is a column, at whose halves and multiples the search looks for jumps in `quantity`.
A function that is new to the language also needs its line in `language`.
"""

PLAIN = ("sum({w} * {r})", "sum({r})")
SUMS = (
    "sum({w} * {r} ** {power})",
    "sum({w} * sqrt({r}))",
    "sum({w} / {p})",
    "sum({w} * log(1 + {r} / {R}))",
    "sum(log({p} / {P}))",
    "sum({w} * exp({r} / {R}))",
    "sum({w} * exp(-{r} / {R}))",
    "sum({w} * {r}) / sum({v} * {p})",
    "sum({w}) / sum({p})",
    "sum({w} * {r} * {p})",
    "sum({w} * {r} / ({r} + {R}))",
    "sum(({r} / {R} - 1) ** 2)",
    "sqrt(sum(({w} * {r}) ** 2))",
    "log(sum({w} * {p}))",
    "sum({w} * {r}) * sum({p})",
    "sum(1 / (1 + exp(5 - 5 * {r} / {R})))",
    "sum({derived})",
)
EACH = (
    "{r}",
    "{r}",
    "{w} * {r}",
    "{r} / {p}",
    "{r} / {R} + {p} / {P}",
    "{r} ** {power}",
    "log({p})",
    "exp(-({r} / {R}) ** 2)",
    "{p} / sum({p})",
    "{derived}",
)
PICKED = (
    "{r}[{A}]",
    "{r}[{A}] / {p}[{B}]",
    "{w}[{A}] * {r}[{A}] + {w}[{B}] * {r}[{B}]",
    "{p}[{A}] * {p}[{B}]",
)
TWO_SIDED = (
    # used, what it is compared with (times a factor that is fitted), whether it holds for each item
    ("{r}[{A}]", "{r}[{B}]", False),
    ("sum({w} * {r})", "sum({v} * {p})", False),
    ("{r}", "sum({r})", True),
    ("{r}", "{p}[{A}]", True),
)
DERIVED = ("{w} * {r}", "{w} * {r} + {v} * {r} ** 2 / {R}")
WHERE = (
    "zone == 'cold'",
    "zone != 'cold' or w > 1",
    "supplier in ['North', 'South']",
    "not v > 2 and item != 'B'",
)
BY = ("zone", "supplier")

COSTS = (
    # Each is bounded below, and about 1 for each item. {far} is a multiple of the usual size.
    "sum(({r} / {R}) ** 0.7)",
    "sum(sqrt({r} / {R}))",
    "sum(log(1 + {r} / {R}))",
    "sum({r} / {R}) ** 0.6",
    "sum(({r} / {R}) ** 2)",
    "sum({P} / {p})",
    "sum(-{far} / (1 + exp(-({r} - {far} * {R}) / ({far} * {R} / 25))))",
    "sum(-{far} / (1 + exp(-({r} - {far} * {R}) / ({far} * {R} / 8))))",
    "sum(-{far} * exp(-(({r} / {R} - {far}) / (0.2 * {far})) ** 2))",
)

REWARDS = (
    # Each is bounded below, and pays for more of {r}: for stock, or for running short.
    "sum(-min({r} / {R}, 3))",
    "sum(-2 * {r} / ({r} + {R}))",
    "sum(max(1 - {r} / {R}, 0))",
    "sum(exp(-{r} / {R}))",
)
SURE_SERVICE = (
    # Each is at most 1, and reaches it only where no item has a spread.
    ("service_level", True),
    ("fill_rate", True),
    ("mean(service_level)", False),
    ("min(service_level)", False),
    ("sum({w} * fill_rate) / sum({w})", False),
)

KINKED_SUMS = (
    "sum({w} * max({r} - {R}, 0))",
    "sum({w} * min({r}, 0.8 * {R}))",
    "sum(abs({r} / {R} - 1.2))",
    "max({r} / {R})",
    "min({r} / {R})",
    "max({r} / {R}) - min({r} / {R})",
    "mean({r})",
    "sum({r} if zone == 'cold' else 2 * {r})",
)
KINKED_COSTS = (
    "sum(max({r} / {R} - 0.8, 0))",
    "sum(min({r} / {R}, 0.5 + 0.2 * {r} / {R}))",
    "sum(abs({r} / {R} - 1))",
    "max({r} / {R})",
    "sum(max({r} / {R}, 1) ** 2)",
)
JUMPING_SUMS = (
    "sum(ceil(quantity / {load}))",
    "sum({w} * floor(quantity / {load}))",
    "sum(round(quantity / {load}))",
    "count(quantity > 2 * {load})",
    "sum({w} * quantity if quantity >= {load} else 2 * {w} * quantity)",
    "ceil(sum(quantity / {load}))",
)
JUMPING_COSTS = (
    "sum(ceil(quantity / {load}) * {load} / quantity)",
    "sum(0.2 * ceil(quantity / {load}))",
    "sum(0 if quantity >= 3 * {load} else 1)",
    "sum(1 if quantity > 2 * {load} else 0)",
    "sum(-0.3 * min(floor(quantity / {load}), 5))",
    "0.3 * ceil(sum(quantity / {load}))",
)
JUMPING_REWARDS = (
    # These make the open side of a jump the better one.
    "sum(1 if quantity >= 2 * {load} else 0)",
    "sum(0 if quantity > 2 * {load} else 1)",
    "sum(0.5 * floor(quantity / {load}))",
    "sum(-0.5 * min(ceil(quantity / {load}), 5))",
)

FORMS = (
    # For u > 0 and c > 0, each compares as u does with c: (used, capacity, whether it is reversed)
    ("1000000 * ({u})", "1000000 * {c}", False),
    ("({u}) / 1000000", "{c} / 1000000", False),
    ("-({u})", "-{c}", True),
    ("({u}) / {c}", "1", False),
    ("({u}) - {c}", "0", False),
    ("{c} / ({u})", "1", True),
    ("log({u})", "log({c})", False),
    ("sqrt({u})", "sqrt({c})", False),
    ("({u}) ** 3", "{c} ** 3", False),
    ("exp(({u}) / {c})", "exp(1)", False),
    ("exp(-(({u}) / {c}) ** 2)", "exp(-1)", True),
    ("1 / (1 + exp(4 - 4 * ({u}) / {c}))", "0.5", False),
)
