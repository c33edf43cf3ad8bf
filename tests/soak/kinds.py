"""What a seed draws. A kind gives one problem, or several that state the same one."""

from dataclasses import replace

import numpy as np

from soak import rules
from soak.draft import SMOOTH, Draft
from soak.models import MODELS, rounded, with_dip
from soak.problem import Cost, Limit
from soak.stated import INPUTS, Declared, with_replacement

KINDS = {}
"""Each kind's function and weight."""
LOTS, QUICK = SMOOTH[:4], SMOOTH[:3]
REVERSED = {"<=": ">=", ">=": "<=", "==": "=="}


def kind(weight):
    def register(function):
        KINDS[function.__name__] = function, weight
        return function

    return register


def kind_of(seed):
    weights = np.array([weight for _, weight in KINDS.values()])
    return str(np.random.default_rng([seed, 0]).choice(list(KINDS), p=weights / weights.sum()))


def draw(seed, name):
    return KINDS[name][0](np.random.default_rng([seed, 1, *name.encode()]))


@kind(22)
def known(random, models=SMOOTH, sizes=(1, 6)):
    """Any limits, around a plan that keeps them."""
    draft = Draft(random, models, sizes)
    draft.add_own_limits()
    draft.add_limits(1, 4)
    if draft.chance(0.2):
        draft.add_cost()
    return [draft.problem]


@kind(8)
def edge(random):
    """Limits with nothing to spare at the plan: they may repeat each other or leave one point."""
    draft = Draft(random, sizes=(1, 4))
    draft.add_own_limits()
    for _ in range(random.integers(2, 5)):
        limit = draft.shape(plain=0.5)
        draft.add(fitted := draft.fitted(limit, 0, "==" if draft.chance(0.3) else None))
        if draft.chance(0.2) and not limit.other:
            draft.add(replace(fitted, name=f"{limit.name}_too", sense=REVERSED[fitted.sense]))
    return [draft.problem]


@kind(6)
def twins(random):
    """Two limits that are nearly the same."""
    draft = Draft(random, QUICK)
    limit = draft.fitted(draft.shape(plain=0.7), 0.02)
    apart = draft.pick((1e-3, 1e-4, 1e-5, 1e-6))
    used = f"{1 + apart * draft.pick((-1, 1))!r} * ({limit.used})"
    draft.add(limit, replace(limit, name="twin", used=used))
    draft.add_limits(0, 2, equalities=0)
    return [draft.problem]


@kind(14)
def forms(random):
    """One limit in equivalent forms, at times beside one that it cannot hold with."""
    draft = Draft(random, LOTS, sizes=(1, 4), proof=0.1)
    draft.add_own_limits()
    draft.add_limits(0, 1, plain=0.8, equalities=0)
    each = draft.chance(0.4)
    (used,) = draft.fill("{p}" if each else "sum({w} * {p})")
    by = draft.pick(rules.BY) if not each and draft.chance(0.2) else None
    limit = Limit("formed", used, each=each, where=draft.where(), by=by)
    limit = draft.fitted(limit, 0.02, "==" if draft.chance(0.15) else None)
    if draft.chance(0.1) and limit.sense != "==":
        beyond = limit.capacity * 1.3**limit.sign
        draft.add(replace(limit, name="against", sense=REVERSED[limit.sense], capacity=beyond))
        draft.change(truth="infeasible")
    column, problem = draft.column("allowed", limit.capacity), draft.problem
    size = repr(float(limit.capacity[problem.group(limit.where).argmax()]))
    blanks = {"u": used, "c": size if limit.one_row else column}
    statements = [(limit,), (limit, replace(limit, name="again"))]
    for place in random.choice(len(rules.FORMS), 2, replace=False):
        left, right, reverse = rules.FORMS[place]
        sense = REVERSED[limit.sense] if reverse else limit.sense
        capacity = problem.at(problem.plan, right.format(**blanks)).astype(float)
        formed = replace(limit, used=left.format(**blanks), sense=sense, capacity=capacity)
        statements.append((formed,))
    if draft.chance(0.7):
        del statements[1]
    return [replace(problem, limits=(*problem.limits, *limits)) for limits in statements]


@kind(14)
def conflict(random, models=SMOOTH, sizes=(1, 5)):
    """Limits fitted to different plans, so that most of these cases have none."""
    draft = Draft(random, models, sizes, proof=0.1)
    if draft.problem.model.name in QUICK and draft.chance(0.3):
        draft.add_packs()
    draft.add_own_limits()
    draft.add_limits(0, 2, plain=0.6, equalities=0.05)
    small, large = draft.problem.plan.copy(), draft.problem.plan.copy()
    large[0] = draft.problem.clip(large * draft.pick((1.05, 1.5, 4)))[0]
    if not draft.problem.model.positive:
        large = draft.another_plan()
    for plan, other in ((small, large), (large, small)):
        draft.usual = other
        draft.add(draft.fitted(draft.shape(plain=0.6), 0.001, plan=plan))
    return [replace(draft.problem, truth=None)]


@kind(14)
def costs(random, models=SMOOTH, sizes=(1, 3)):
    """Rebates, concave freight and the like, which give several valleys."""
    draft = Draft(random, models, sizes, proof=0.5)
    draft.add_own_limits()
    draft.add_limits(0, 1, plain=0.7)
    for _ in range(random.integers(1, 3)):
        draft.add_cost()
    return [draft.problem]


@kind(10)
def packs(random):
    draft = Draft(random, (*QUICK, *LOTS), sizes=(1, 4))
    draft.add_packs()
    draft.add_own_limits()
    draft.add_limits(1, 3, plain=0.6, equalities=0.03)
    if draft.chance(0.2):
        draft.add_cost()
    return [draft.problem]


def any_of(random, model, most):
    return (known, known, conflict, costs)[random.integers(4)](random, (model,), (1, most))


@kind(5)
def breaks(random):
    return any_of(random, "discount_eoq", 3)


@kind(4)
def suppliers(random):
    return any_of(random, "joint_replenishment", 4)


@kind(7)
def uncertain(random):
    return any_of(random, "reorder_point" if random.random() < 0.6 else "newsvendor", 4)


@kind(5)
def soft(random):
    """Soft limits that the plan may well break, at penalties on both sides of their prices."""
    draft = Draft(random, sizes=(1, 4))
    draft.add_own_limits()
    draft.add_limits(0, 1)
    for _ in range(random.integers(1, 3)):
        plan, limit = draft.another_plan(), draft.shape(plain=0.6)
        limit = draft.fitted(limit, 0.02, "==" if draft.chance(0.15) else None, plan)
        size = np.abs(draft.problem.at(plan, limit.used, limit.where)).max() or 1.0
        penalty = draft.item_cost() / size * draft.pick((0.05, 0.5, 5))
        draft.add(replace(limit, penalty=float(rounded(penalty))))
    return [draft.problem]


@kind(4)
def objective(random):
    """Another objective, within a cap on the cost, which keeps it bounded."""
    draft = Draft(random, QUICK, sizes=(1, 4), proof=0.25)
    draft.add_own_limits()
    draft.add_limits(0, 1)
    draft.add(draft.fitted(Limit("spend", "total('cost')"), draft.margin(), "<="))
    (formula,) = draft.fill(draft.pick(rules.PLAIN if draft.chance(0.6) else rules.SUMS))
    return [replace(draft.problem, objective=(draft.pick(("minimize", "maximize")), formula))]


def with_steps(draft, sums, extras):
    draft.add_own_limits()
    draft.add_limits(0, 1, plain=0.7, equalities=0)
    if limited := draft.chance(0.5):
        draft.add(draft.fitted(draft.shape(family=sums), draft.margin()))
    if not limited or draft.chance(0.3):
        draft.add_cost(extras)
    return [draft.problem]


@kind(5)
def kinks(random):
    """min, max and abs, where they are convex and where they are not."""
    return with_steps(Draft(random, QUICK, (1, 3)), rules.KINKED_SUMS, rules.KINKED_COSTS)


@kind(5)
def jumps(random):
    """ceil, floor, round and if."""
    draft = Draft(random, QUICK, (1, 3))
    if draft.chance(0.15):
        draft.add_packs()
    return with_steps(draft, rules.JUMPING_SUMS, rules.JUMPING_COSTS)


@kind(4)
def choices(random):
    draft = Draft(random, ("multi_item_eoq", "storage_eoq"), (1, 4))
    draft.add_choices()
    draft.add_own_limits()
    draft.add_limits(1, 2, plain=0.6, equalities=0.03)
    if draft.chance(0.25):
        draft.add(draft.fitted(draft.shape(plain=1), 0.001, plan=draft.usual * 0.3))
        draft.change(truth=None)
    return [draft.problem]


UNCERTAIN = ("reorder_point", "reorder_point", "newsvendor")


@kind(7)
def certain(random):
    """Spreads of 0, where stock and shortage have kinks, under rules that may reward either."""
    draft = Draft(random, UNCERTAIN, (1, 3), proof=0.3, certain=0.75)
    problem = draft.problem
    if "lead_time" in problem.data:  # short for some of the cycle, or for all of it
        plan, mean = problem.plan.copy(), problem.data["demand"] * problem.data["lead_time"]
        short = plan[0] * random.choice([0, 0.3, 0.8, 1.5], problem.size)
        short = short if "backorder_cost" in problem.data else np.minimum(short, 0.9 * mean)
        plan[1] = np.where((problem.model.spread(problem.data) == 0) & (short > 0), -short, plan[1])
        draft.change(plan=plan)
    draft.add_own_limits()
    draft.add_limits(0, 2, plain=0.7, equalities=0.05)
    if draft.chance(0.6):
        name = draft.pick([*draft.results, *problem.model.signed])
        limit = Limit("each", name, each=True)
        draft.add(draft.fitted(limit, draft.margin(), draft.pick(("<=", ">="))))
    if draft.chance(0.5):
        draft.add_cost(rules.REWARDS)
    return [draft.problem]


@kind(2)
def sure(random):
    """A service target of 1, which only items with no spread can meet."""
    draft = Draft(random, UNCERTAIN, (1, 3), certain=random.choice([0, 0.5, 1]))
    problem, (used, each) = draft.problem, draft.pick(rules.SURE_SERVICE)
    spreads = problem.data["demand_sd"] * problem.data.get("lead_time", 1)
    draft.change(plan=np.maximum(problem.plan, draft.usual))
    draft.add_own_limits()
    ones, sense = np.ones(problem.size), draft.pick((">=", ">=", "=="))
    draft.add(Limit("sure", draft.fill(used)[0], sense, ones, each=each))
    return [replace(draft.problem, truth="infeasible" if spreads.any() else "optimal")]


@kind(7)
def beside(random):
    """A choice, a pack, an equality or a bound holds a lot at a jump, or just beside it."""
    breaks = random.random() < 0.4
    draft = Draft(
        random, ("discount_eoq",) if breaks else ("multi_item_eoq", "storage_eoq"), (1, 2)
    )
    if not breaks or draft.chance(0.3):
        draft.add_cost(rules.JUMPING_COSTS + rules.JUMPING_REWARDS)
    plan, jumps = draft.problem.plan.copy(), draft.problem.jumps[:8]
    nearest = jumps[random.integers(len(jumps), size=plan.shape[1]), range(plan.shape[1])]
    shares = random.choice([0, 4e-9, 3e-8, 2e-7, 8e-7, 3e-6], plan.shape[1])
    plan[0] = nearest * (1 + shares * random.choice([-1, 1], plan.shape[1]))
    draft.change(plan=plan)
    match draft.pick(("choices", "packs", "==", ">=", "<=")):
        case "choices":
            values = (*plan[0].tolist(), float(plan[0, 0] * draft.pick((0.3, 6))))
            draft.change(choices=("quantity", tuple(np.unique(values).tolist())))
        case "packs":
            draft.column("pack_size", plan[0] / random.integers(1, 4, plan.shape[1]))
        case sense:
            limit = Limit("held", draft.pick(("quantity", "cycle_time")), each=True)
            draft.add(draft.fitted(limit, 0, sense))
    draft.add_own_limits()
    return [draft.problem]


@kind(4)
def changed(random):
    """`extend` puts a second valley into a formula that the model file declares convex."""
    draft = Draft(random, ("deteriorating_eoq", "deteriorating_eoq", "reorder_point"), (1, 3))
    problem = draft.problem
    draft.column("dip", rounded(random.uniform(0.5, 0.98, problem.size)))
    draft.column("dip_at", rounded(draft.usual[0] * random.uniform(2, 6, problem.size)))
    draft.change(model=with_dip(problem.model))
    draft.add_own_limits()
    draft.add_limits(0, 1, plain=0.7, equalities=0)
    return [draft.problem]


@kind(2)
def runaway(random):
    """No plan is the best: a cost falls towards a pole, or an item is free to hold."""
    draft = Draft(random, ("multi_item_eoq",), sizes=(1, 3), proof=0.5)
    if draft.chance(0.3):
        draft.column("holding_cost", draft.problem.data["holding_cost"] * 1.0)
        draft.problem.data["holding_cost"][0] = 0.0
    else:
        least = rounded(draft.problem.plan[0] / 2)
        pole = draft.pick(("log(quantity - least)", "-least / (quantity - least)"))
        rule = f"{draft.item_cost() / 20!r} * sum({pole})"
        draft.column("least", least)
        draft.add(Limit("minimum", "quantity", ">=", least, each=True))
        draft.change(costs=(Cost("pole", rule),))
    return [replace(draft.problem, truth="unbounded")]


@kind(2)
def long(random):
    """Enough items for the methods that lotwise keeps for long tables."""
    draft = Draft(random, QUICK, sizes=(300, 600), proof=0)
    if draft.chance(0.25):
        draft.add_packs()
    draft.add_own_limits()
    draft.add_limits(1, 3, plain=0.8, equalities=0.05)
    return [draft.problem]


def by_any_route(draft):
    route = {"route": "general"} if draft.chance(0.2) else {}
    return [replace(draft.problem, flags=draft.problem.flags | route)]


@kind(12)
def declared(random):
    """A case with no `model`, whose stock equation is drawn as well as its data."""
    draft = Draft(random, (model := Declared.drawn(random),), sizes=(1, 4))
    # Where kinks meet nested integrals, writing out and differentiating a rule takes seconds.
    draft.change(flags=draft.problem.flags | {"time_limit": 30})
    if model.packed:
        draft.add_packs()
    if draft.chance(0.55):
        draft.add_limits(1, 1 + draft.chance(0.3), plain=0.75, equalities=0.05)
    return by_any_route(draft)


@kind(5)
def replaced(random):
    """`[replace]` gives an input, a result or a term of a shipped model another formula."""
    model = with_replacement(MODELS[str(random.choice(list(INPUTS)))], random)
    draft = Draft(random, (model,), sizes=(1, 4))
    if model.name in QUICK and draft.chance(0.15):
        draft.add_packs()
    draft.add_own_limits()
    draft.add_limits(0, 2, plain=0.7, equalities=0.05)
    return by_any_route(draft)
