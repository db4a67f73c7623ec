"""Models drawn from the whole language, each with a solution that owes nothing to symepi.

A formula is its text, and a function from names' series in time to its own series. Every switch of
time falls on a multiple of STEP, so the branch at a step's middle is that of the whole step.
"""

import math
import operator
import random
from fractions import Fraction

from flint import arb, arb_poly, arb_series
from validated.oracles import exactly

STEP, ORDER = Fraction(1, 16), 26
TIMES = [Fraction(k, 4) for k in range(1, 5)]
STATES, CONSTANTS = ("x", "y", "Z[0]", "Z[1]"), ("a", "b", "c", "p", "q", "T", "w[0]", "w[1]")


class Undefined(Exception):
    """The model has no value here."""


class Unsure(Exception):
    """The series converge too slowly to judge a bound by."""


def series(value):
    return value if isinstance(value, arb_series) else arb_series([exactly(Fraction(value))])


def first(x):
    return x[0].mid()


def middle(x):
    return arb_poly(x.coeffs())(exactly(STEP / 2)).mid()


def above_zero(x):
    if first(x) == 0:
        raise Unsure
    if not first(x) > 0:
        raise Undefined
    return x


def divide(top, bottom):
    if first(bottom) == 0:
        raise Unsure if first(top) == 0 else Undefined
    return top / bottom


def power(base, exponent):
    count = first(exponent)
    if len(exponent.coeffs()) > 1 or count != count.floor():
        return (exponent * above_zero(base).log()).exp()
    whole = math.prod([base] * abs(int(count.unique_fmpz())), start=series(1))
    return whole if count >= 0 else divide(series(1), whole)


def truth(test):
    return lambda *args: series(int(bool(test(*map(middle, args)))))


SMOOTH = {
    "exp({} / 2)": lambda x: (x / 2).exp(),
    "log({})": lambda x: above_zero(x).log(),
    "sqrt({})": lambda x: above_zero(x).sqrt(),
    "sqrt(3 + {})": lambda x: above_zero(3 + x).sqrt(),
    "tanh({})": lambda x: 1 - 2 / (1 + (2 * x).exp()),
    **{f"{name}({{}})": operator.methodcaller(name) for name in ("sin", "cos", "atan")},
    "(-{})": operator.neg,
    "({})**2": lambda x: x * x,
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({} * {})": operator.mul,
    "({} / {})": divide,
    "({} / (3 + {}))": lambda x, y: divide(x, 3 + y),
    "(3 + {})**({} / 2)": lambda x, y: power(3 + x, y / 2),
}
SWITCHES = {
    "abs({} - {})": lambda x, y: x - y if middle(x) >= middle(y) else y - x,
    "min({}, {})": lambda *args: min(args, key=middle),
    "max({}, {})": lambda *args: max(args, key=middle),
    "floor(2 * ({} - {}))": lambda x, y: arb_series([middle(2 * (x - y)).floor()]),
    "ceil({} - {})": lambda x, y: arb_series([middle(x - y).ceil()]),
    "({} < {})": truth(operator.lt),
    "({} >= {})": truth(operator.ge),
    "({0} != {1} and not {0} > 0.75)": truth(lambda x, y: x != y and not x > 0.75),
    "({0} == {1} or {0} <= 0.25)": truth(lambda x, y: x == y or x <= 0.25),
}


def name(text):
    return text, operator.itemgetter(text)


def applied(form, function, *parts):
    text = form.format(*(text for text, _ in parts))
    return text, lambda names: function(*(value(names) for _, value in parts))


def formula(rng, leaves, depth, switched):
    """`switched` are the names that a switch may read."""

    def part():
        return formula(rng, leaves, rng.randrange(depth), switched)

    def switch():
        return applied(*rng.choice([*SWITCHES.items()]), *map(name, rng.sample(switched, 2)))

    if not depth:
        return name(rng.choice(leaves))
    kind = rng.random()
    if kind < 0.12:
        return switch()
    if kind < 0.2:
        (test, holds), (yes, if_so), (no, if_not) = switch(), part(), part()
        text = f"({yes} if {test} else {no})"
        return text, lambda names: (if_so if middle(holds(names)) != 0 else if_not)(names)
    if kind < 0.4:
        base = applied("({} + {})", operator.add, part(), name("c"))
        return applied("{}**{}", power, base, name(rng.choice("pq")))
    form, function = rng.choice([*SMOOTH.items()])
    return applied(form, function, *(part() for _ in range(form.count("{}"))))


class Drawn:
    """The formulas of one seed. They make one kernel, whatever the values."""

    def __init__(self, seed):
        rng = random.Random(seed)
        fixed = ["a", "b", "held", "tied", "t", "steps", "line"]
        clock = ["t", "t", "T"] + ["x"] * (rng.random() < 0.1)
        self.mix = formula(rng, [*fixed, *STATES, *STATES], 2, clock)
        leaves = [*fixed, *STATES, *STATES, "mix", "total"]
        self.rates = {key: formula(rng, leaves, 3, clock) for key in ("x", "y", "move")}
        self.output = formula(rng, leaves, 3, [*STATES, "t", "a"])
        self.events = [
            {
                "set": {
                    target: formula(rng, [*STATES, "b"], rng.randrange(2), [*STATES, "t"])
                    for target in rng.sample(["x", "y", "b"], rng.randint(1, 2))
                },
                "reads_at_trigger": rng.random() < 0.5,
            }
            for _ in range(rng.randint(2, 3))
        ]

    def values(self, rng):
        """Each value is a list of its ends."""

        def eighths(low, high):
            return Fraction(rng.choice([k for k in range(low, high + 1) if k]), 8)

        values = {key: eighths(-12, 12) for key in (*STATES, *CONSTANTS)}
        values |= {key: eighths(1, 12) for key in ("Z[0]", "Z[1]")} | {"T": eighths(1, 7)}
        values |= {key: Fraction(rng.choice([2, 2, 4, 4, 6, -2, 0, 1, 3]), 2) for key in "pq"}
        values["c"] = eighths(-24, 24)
        uncertain = rng.sample([*values], rng.choice([0, 1, 1, 2]))
        ends = {key: [v, v + STEP] if key in uncertain else [v] for key, v in values.items()}
        knots = {
            table: [(time, eighths(-8, 8)) for time in sorted(rng.sample([-1, 0, *TIMES], 3))]
            for table in ("steps", "line")
        }
        times = [rng.sample([0, *TIMES[:2], Fraction(5, 8)], 2) for _ in self.events]
        return ends, knots, times

    def keys(self, ends, knots, times):
        given = {
            key: float(each[0]) if len(each) == 1 else {"range": list(map(float, each))}
            for key, each in ends.items()
        }
        for table, mode in (("steps", "step"), ("line", "linear")):
            at, values = ([float(x) for x in column] for column in zip(*knots[table], strict=True))
            given[table] = {"times": at, "values": values, "interpolate": mode}
        initial = {"Z[group]": 1} | {key: given.pop(key) for key in STATES}
        return {
            "strata": {"group": 2},
            "equations": {key: f"({self.rates[key][0]}) / 2 - {key} / 4" for key in "xy"},
            "reactions": {"move": f"Z[g] -> Z[g+1] : Z[g] * {self.rates['move'][0]} / 4"},
            "define": {"total": "sum(g, w[g] * Z[g])", "mix": self.mix[0], "out": self.output[0]},
            "parameters": {"w[group]": 1, **given, "held": {"at_start": "x * b"}, "tied": "b - a"},
            "initial": initial,
            "events": {
                f"e{k}": event
                | {"at": list(map(float, at)), "set": {n: f[0] for n, f in event["set"].items()}}
                for k, (event, at) in enumerate(zip(self.events, times, strict=True))
            },
        }

    def solution(self, point, knots, times):
        """The states and a function for the output at each of TIMES, to some 20 digits."""
        values = {key: series(value) for key, value in point.items()}
        values["held"] = values["x"] * values["b"]
        now = Fraction(0)
        while now <= TIMES[-1]:
            names = _Names(self, values, knots, now, False)
            due = [event for event, at in zip(self.events, times, strict=True) if now in at]
            early = [_assigned(event, names) if event["reads_at_trigger"] else {} for event in due]
            for event, read in zip(due, early, strict=True):
                values = values | (
                    read or _assigned(event, _Names(self, values, knots, now, False))
                )
            if now in TIMES:
                names = _Names(self, values, knots, now, False)
                yield (
                    [first(values[key]) for key in STATES],
                    lambda n=names: first(self.output[1](n)),
                )
            if now < TIMES[-1]:
                values = values | self._stepped(values, knots, now)
            now += STEP

    def _stepped(self, values, knots, now):
        """By Picard's iteration, which gains an order each time."""
        path = {key: arb_series([first(values[key])], prec=1) for key in STATES}
        for _ in range(ORDER):
            names = _Names(self, values | path, knots, now, True)
            moved = names["Z[0]"] * self.rates["move"][1](names) / 4
            slopes = {key: self.rates[key][1](names) / 2 - names[key] / 4 for key in "xy"}
            slopes |= {"Z[0]": -moved, "Z[1]": moved}
            path = {key: first(values[key]) + slopes[key].integral() for key in STATES}
        step = exactly(STEP)
        tails = (abs(x[k]) * step**k for x in path.values() for k in range(ORDER - 3, ORDER))
        if not all(tail < 1e-21 for tail in tails):
            raise Unsure
        return {key: arb_series([arb_poly(x.coeffs())(step).mid()]) for key, x in path.items()}


def _assigned(event, names):
    return {target: value(names) for target, (_, value) in event["set"].items()}


class _Names(dict):
    """Over the step that starts `now` if the time `moves`, else at that instant."""

    def __init__(self, drawn, values, knots, now, moves):
        super().__init__(values)
        self.drawn = drawn
        self["t"] = t = arb_series([exactly(now), arb(int(moves))])
        self["tied"] = self["b"] - self["a"]
        self["total"] = self["w[0]"] * self["Z[0]"] + self["w[1]"] * self["Z[1]"]
        for table, rows in knots.items():
            passed = [row for row in rows if row[0] <= now]
            since, value = passed[-1] if passed else rows[0]
            self[table] = series(value)
            if table == "line" and 0 < len(passed) < len(rows):
                until, later = rows[len(passed)]
                self[table] += (t - series(since)) * series((later - value) / (until - since))

    def __missing__(self, key):
        assert key == "mix"
        self[key] = self.drawn.mix[1](self)
        return self[key]
