"""What must hold of lotwise's answers, as its JSON gives them."""

import json
import re
import traceback
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

import lotwise
from lotwise import clock
from lotwise.solving.strategies import route
from soak.kinds import draw, kind_of
from soak.search import best_plan

PROVEN = ("convex", "global")
GAP = 1e-4  # the default, within which `global` holds
CLEAR = 2e-6  # a rival must win by this share of the part of the cost that decisions move
AGREE = 1e-6  # between two valuations of a limit


@dataclass(frozen=True)
class Finding:
    grade: str
    """"wrong": a false claim, a crash or a broken time limit. "failed": no answer. "missed":
    `local`, and beaten."""
    property: str
    solve: int
    """Which of the hunt's solves."""
    text: str


@dataclass
class Hunt:
    seed: int
    kind: str
    findings: list[Finding] = field(default_factory=list)
    problems: list = field(default_factory=list)
    answers: list = field(default_factory=list)
    seconds: float = 0.0
    """In lotwise alone."""

    def found(self, grade):
        return [finding for finding in self.findings if finding.grade == grade]

    def note(self, grade, name, problem, text):
        self.findings.append(Finding(grade, name, self.problems.index(problem), text))

    def solve(self, problem):
        """The JSON of a solve, after the checks that it needs no other solve for."""
        self.problems.append(problem)
        case, began = problem.as_case(), clock.now()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            try:
                case, began = lotwise.load(case), clock.now()  # The time limit leaves out reading.
                answer = json.loads(lotwise.to_json(lotwise.solve(case, **problem.flags)))
            except Exception:
                answer = {"status": "crashed", "proof": None, "message": traceback.format_exc(-2)}
        self.seconds += (seconds := clock.now() - began)
        self.answers.append(answer)
        if seconds > (allowed := 1.1 * problem.flags.get("time_limit", 60) + 2):
            self.note("wrong", "clock", problem, f"took {seconds:.1f} s, of {allowed:.1f} allowed")
        for leak in [w for w in caught if w.category is RuntimeWarning][:1]:
            self.note("wrong", "warning", problem, f"{leak.filename}:{leak.lineno} {leak.message}")
        if answer["status"] == "crashed":
            self.note("wrong", "crash", problem, answer["message"])
        elif answer["status"] == "failed":
            self.note("failed", "answer", problem, answer["message"])
        elif answer["status"] == "optimal":
            for name, text in misreported(problem, answer):
                self.note("wrong", name, problem, text)
        return answer


def hunt(seed, kind=None):
    """Draw a case, solve it, and try every property on the answer."""
    this = Hunt(seed, kind or kind_of(seed))
    random = np.random.default_rng([seed, 2])
    problems = draw(seed, this.kind)
    answers = [this.solve(problem) for problem in problems]
    first, answer = problems[0], answers[0]
    reported = plan_of(first, answer) if answer["status"] == "optimal" else None
    rival = best_plan(first, random, reported)
    for problem, answer in zip(problems, answers, strict=True):
        for grade, name, text in overclaimed(problem, answer, *rival):
            this.note(grade, name, problem, text)
        for grade, text in disagreements(problem, answer, answers):
            this.note(grade, "forms", problem, text)
    if answers[0]["status"] == "infeasible":
        try_moves(this, first, answers[0])
    elif this.kind == "twins" and answers[0]["proof"] == "convex":
        try_prices(this, first, answers[0])
    return this


def brief_hunt(seed, kind, without):
    """With only what a tally needs, for a worker to send back."""
    route.STRATEGIES = tuple(s for s in route.STRATEGIES if s.name not in without)
    this = hunt(seed, kind)
    answers = [(answer["status"], answer["proof"] or "") for answer in this.answers]
    return replace(this, problems=[], answers=answers)


def columns_of(answer):
    names = [name for name in answer["items"][0] if name != "item"]
    return {name: np.array([row[name] for row in answer["items"]], dtype=object) for name in names}


def plan_of(problem, answer):
    names = problem.value(problem.plan[None]).results
    plan = {
        name: column.astype(float) for name, column in columns_of(answer).items() if name in names
    }
    return problem.clip(np.array(problem.model.read(problem.columns, plan)))


def moving_part(problem, answer):
    return problem.value(plan_of(problem, answer)[None]).moving[0]


def misreported(problem, answer):
    """The plan keeps its limits and costs what is said, and `binding` agrees with the slack."""
    plan = plan_of(problem, answer)
    valued, columns = problem.exact.value(plan[None]), columns_of(answer)
    # With no proof, lotwise may give a plan on a rule that it says is coarse.
    admitted = 10 * (answer["solver"].get("integration_error") or 0) * (answer["proof"] == "local")
    agree = max(problem.model.agree, min(admitted, 1e-4))
    usual = problem.value(np.array([problem.plan, problem.each_decision("usual")])).results
    for name, values in valued.results.items():
        off = np.abs(columns[name].astype(float) - values[0])
        size = np.abs(values[0]) + np.abs(usual[name]).max(axis=0)
        # A shortage of 0 has no size, and is a difference of figures that have a last digit.
        if not (off <= agree * size + 4 * np.spacing(np.abs(plan).max(axis=0))).all():
            yield "plan", f"{name} is off by {off.max():.3g} from what the decisions give"
    objective = problem.sign * valued.cost[0]
    if not abs(answer["objective"] - objective) <= agree * valued.moving[0]:
        yield "plan", f"the objective is {objective:.10g}, not {answer['objective']:.10g}"
    for name, term in valued.terms.items() if problem.model.checks_terms else ():
        term, said = problem.sign * term[0].sum(), answer["terms"][name]
        # A term near 0 may be a difference of integrals as large as the other terms.
        if not abs(said - term) <= agree * (abs(term) + 0.1 * valued.moving[0]):
            yield "plan", f"the term {name} is {term:.10g}, not {said:.10g}"
    if not np.allclose(problem.on_steps(plan), plan, rtol=1e-9, atol=0):
        yield "plan", "a decision is not in whole packs, or not one of its choices"
    reported = {(row["name"], row["group"]): row for row in answer["limits"]}
    slacks = problem.signs * (valued.capacity - valued.used)[0]
    rows = zip(
        problem.rows, slacks, problem.excess(valued)[0], problem.row_sizes(plan), strict=True
    )
    for (limit, label), slack, excess, size in rows:
        row, name = reported.get((limit.name, label)), f"{limit.name} ({label})"
        if limit.penalty and row is not None:
            over = abs(slack) if limit.sense == "==" else max(-slack, 0)
            if not abs(row["over"] - over) <= AGREE * size:
                yield "binding", f"{name} is over by {over:.6g}, not {row['over']:.6g}"
            slack = 0 if over else slack
        if not excess <= AGREE * size:
            yield "plan", f"{name} is broken by {excess:.3g}"
        elif row is None or not abs(row["slack"] - slack) <= AGREE * size:
            yield "binding", f"{name} has a slack of {slack:.6g}, and is reported as {row}"
        elif slack > AGREE * size if row["binding"] else row["slack"] <= 0:
            yield "binding", f"{name}: binding is {row['binding']} at a slack of {slack:.3g}"
        elif limit.sense != "==" and (price := row["shadow_price"] or 0):
            may_have_one = row["binding"] or answer["shadow_prices_from"] != "plan"
            if price < 0 or not may_have_one:
                yield "binding", f"{name} has a price of {price:.6g} at a slack of {slack:.3g}"


def overclaimed(problem, answer, cost, plan):
    """No plan beats a bound or a proven optimum, and a case with a plan is not infeasible."""
    status, proof, sign = answer["status"], answer["proof"], problem.sign
    grade, bound = "wrong" if proof in PROVEN else "missed", answer.get("bound")
    if status == "infeasible" and problem.truth in ("optimal", "unbounded"):
        yield "wrong", "known plan", f"infeasible ({proof}), but it was built around a plan"
    elif problem.truth == "infeasible":  # A plan may still meet the limits to the last digit.
        if status in ("optimal", "unbounded"):
            yield "wrong", "status", f"{status} ({proof}), but no plan exists"
    elif status == "infeasible" and plan is not None:
        yield grade, "known plan", f"infeasible ({proof}), but a plan has {sign * cost:.10g}"
    elif status == "unbounded" and problem.truth != "unbounded":
        yield "wrong", "status", f"unbounded, but every cost is bounded: {answer['message']}"
    elif status == "optimal" and problem.truth == "unbounded":
        grade = grade if bound is None else "wrong"
        yield grade, "bound", f"optimal ({proof}) with the bound {bound}, but it is unbounded"
    elif status == "optimal":
        moving, rival = moving_part(problem, answer), f"a plan has {sign * cost:.10g}"
        if (
            bound is not None
            and min(cost, sign * answer["objective"]) < sign * bound - CLEAR * moving
        ):
            yield "wrong", "bound", f"the bound is {bound:.10g}, but {rival}"
        elif cost < sign * answer["objective"] - (CLEAR + GAP * (proof != "convex")) * moving:
            yield grade, "bound", f"optimal ({proof}) at {answer['objective']:.10g}, but {rival}"


def disagreements(problem, answer, answers):
    """Equivalent forms of a limit give one status and one optimum."""
    if answer["status"] != "optimal":
        return  # an infeasible or unbounded answer is held to the problem's `truth`
    sign = problem.sign
    best = min(sign * other["objective"] for other in answers if other["status"] == "optimal")
    allowed = CLEAR + GAP * (answer["proof"] == "global")
    if sign * answer["objective"] > best + allowed * moving_part(problem, answer):
        # Where any form is convex, the problem has no second valley to stop in.
        excused = answer["proof"] == "local" and all(a["proof"] != "convex" for a in answers)
        text = (
            f"{answer['objective']:.10g} ({answer['proof']}); another form has {sign * best:.10g}"
        )
        yield "missed" if excused else "wrong", text


def try_moves(this, problem, answer):
    """Each move that is `enough` gives a plan, as the JSON has it and as the message prints it."""
    for limit in problem.limits:
        moves = [m for m in answer["moves"] if m["name"] == limit.name and m["enough"]]
        if not moves:
            continue
        exact = [move["needed"] for move in moves]
        shown = None if None in exact else printed(answer["message"], limit, moves)
        if shown is None:
            this.note("wrong", "moves", problem, f"{limit.name} is enough, but no figure is given")
            continue
        for values, how in {tuple(shown): "as printed", tuple(exact): "as in JSON"}.items():
            after = this.solve(moved := with_moves(problem, limit, moves, values))
            if after["status"] != "optimal":
                text = f"{limit.name} moved to {list(values[:3])} {how} is {after['status']}"
                this.note("wrong", "moves", moved, text)


def printed(message, limit, moves):
    """The figure that a reader of the message would take for each move."""
    clause = re.search(rf"\b{limit.name} (from|beyond|by up to) .*?(;|\.\s|\.$)", message)
    if not clause:
        return None
    figures = re.findall(r"(?:to|beyond) (-?\d(?:,?\d)*(?:\.\d+)?(?:e[-+]?\d+)?)", clause[0])
    figures = np.array([float(figure.replace(",", "")) for figure in figures])
    if clause[1] == "by up to":
        step = limit.sign * figures[0]
        return [m["needed"] if limit.sense == "==" else m["capacity"] + step for m in moves]
    return [
        m["needed"]
        if m["needed"] == m["capacity"]
        else float(figures[np.abs(figures - m["needed"]).argmin()])
        for m in moves
    ]


def with_moves(problem, limit, moves, values):
    capacity, covered = limit.capacity.copy(), problem.covered(limit)
    usual = np.abs(problem.at(problem.plan, limit.used, limit.where, limit.by))
    for move, value in zip(moves, values, strict=True):
        items = covered[move["group"]]
        if move["needed"] == move["capacity"]:  # "any move at all will do"
            value += limit.sign * 1e-3 * (abs(value) or usual[items[0]])
        capacity[items] = capacity[items] + value - move["capacity"] if limit.other else value
    return replace(problem.with_capacity(limit, capacity), truth="optimal")


def try_prices(this, problem, answer):
    """In a convex case, loosening a limit gains no more than its price, and tightening costs it."""
    rows = [row for row in answer["limits"] if row["binding"] and row["sense"] != "=="]
    noise = 2e-9 * moving_part(problem, answer)
    for row in rows[:2]:
        limit = next(x for x in problem.limits if x.name == row["name"])
        for step in 1e-4 * abs(row["capacity"]) * np.array([1, -1]):
            capacity = limit.capacity.copy()
            capacity[problem.covered(limit)[row["group"]]] += limit.sign * step
            after = this.solve(problem.with_capacity(limit, capacity))
            if after["status"] != "optimal":
                continue
            gain = problem.sign * (answer["objective"] - after["objective"])
            expected = row["shadow_price"] * step
            if gain > expected + 0.01 * abs(expected) + noise:
                text = f"{limit.name} is priced at {row['shadow_price']:.6g}, but {step:.3g} more"
                this.note("wrong", "prices", problem, f"{text} gains {gain:.3g}")
