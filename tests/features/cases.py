"""Each feature of the language, in a model with a known solution, and each consumer's answer.

To add a feature, name its key or function in a case's `covers`, and make it change the result.
To add a consumer, write it in consumers.py and name it in each case, as a rule through a group.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path

import symepi

INFECTED, POPULATION, END = 10_000, 20_000, 2

SMOOTH = ("taylor",)
ADAPTIVE = ("auto", "tsit5", "dop853", "bdf", "rosenbrock")
FIXED = ("euler", "heun", "rk4", "ssprk33", "ssprk42", "runge-kutta", "ab2", "ebdf2", "sspm42")
FIXED += ("implicit-euler", "nsfd", "nsfd-explicit", "mpe", "mprk22", "mprk43")
JUMPS = ("ssa", "tau", "tau-explicit", "tau-implicit", "tau-midpoint", "tau-bridge", "hybrid")
WITHOUT_NOISE = (*JUMPS, "coupled_paths")
STUDIES = ("compare", "global_sensitivity", "Rt")
RUNS = (*ADAPTIVE, *FIXED, *WITHOUT_NOISE, "binomial", "sensitivities", "likelihood", *STUDIES)
PROOFS = ("enclose", "verify", "enclose_probability")
ITERATES = ("enclose nsfd", "enclose_sensitivity")
THRESHOLDS = ("early_extinction", "extinction")
RARE = (*THRESHOLDS, "probability")
ANALYSES = ("analyze", "identify")
STORED = ("pickle", "toml", "sbml")


@dataclass(frozen=True)
class Case:
    """The infected recover at `rate`, which starts at `first` and adds up to `total` by the END.

    `refused` gives, for groups of consumers, the words by which they name the feature.
    `noted` is what the analysis must say, if it looks at one instant of a model that changes.
    """

    name: str
    covers: str
    rate: str
    first: float
    handled: tuple
    refused: dict = field(default_factory=dict)
    keys: dict = field(default_factory=dict)
    total: float | None = None
    noted: str = ""

    @property
    def left(self):
        """How many are infected at the END, where no one is infected anew."""
        return INFECTED * math.exp(-(END * self.first if self.total is None else self.total))

    def model(self, beta=0):
        # K is a state that stays 1.
        keys = {
            "reactions": {
                "infection": f"S -> I : beta * S * I / {POPULATION}",
                "recovery": f"I -> S : ({self.rate}) * I",
            },
            "parameters": {"beta": beta},
            "initial": {"S": POPULATION - INFECTED, "I": INFECTED, "K": 1},
            "infected": ["I"],
        }
        for key, value in self.keys.items():
            keys[key] = keys[key] | value if key in keys else value
        return symepi.Model(**keys)


TABLE = {"file": str(Path(__file__).with_name("table.csv")), "column": "rate", "decimal": ","}
TABLE |= {"encoding": "utf-8", "origin": "2020-03-01"}
SMOOTH_SUM = math.e + math.log(2) + 2**0.5 + math.sin(1) + math.cos(1) + math.tanh(1) + math.pi / 4

CASES = [
    Case(
        "smooth functions",
        "reactions parameters initial infected add neg mul inv pow exp log sqrt sin cos tanh atan",
        "(exp(K) + log(1 + K) + sqrt(1 + K) + sin(K) + cos(K) + tanh(K) + atan(K) + (K - 3)**p)/9",
        (SMOOTH_SUM + 4) / 9,
        keys={"parameters": {"p": 2}},
        handled=(*SMOOTH, *RUNS, *PROOFS, *ITERATES, *RARE, *STORED, *ANALYSES),
    ),
    Case(
        "switches of the state",
        "abs floor ceil round min max lt le gt ge eq ne and or not if",
        "(abs(K - 2) + floor(K + 0.5) + ceil(K - 0.5) + round(K + 0.2) + min(K, 2) + max(K, 2)"
        " + (1 if K < 2 and K <= 3 and K > 0 and K >= 0.5 and not (K == 2 or K != 1) else 9)) / 8",
        1,
        handled=(*RUNS, *ITERATES, *RARE, *STORED, *ANALYSES),
        refused={(*SMOOTH, *PROOFS): "'recovery'.* (smooth|series)"},
    ),
    Case(
        "factorial",
        "factorial",
        "factorial(K + 2) / 8",
        0.75,
        handled=(*RUNS, *RARE, *STORED, "analyze"),
        refused={(*SMOOTH, *PROOFS, *ITERATES, "identify"): "factorial"},
    ),
    Case(
        "time and its tables",
        "times values interpolate file column decimal encoding origin",
        "t / 8 + steps + line + read",
        0.3,
        total=0.25 + 0.5 + 0.5 + 0.4,
        keys={
            "parameters": {
                "steps": {"times": [0, 1], "values": [0.1, 0.4]},
                "line": {"times": [0, 1], "values": [0.1, 0.3], "interpolate": "linear"},
                "read": TABLE,
            }
        },
        noted="time",
        handled=(*SMOOTH, *RUNS, *PROOFS, *ITERATES, *STORED, *ANALYSES, "probability"),
        refused={THRESHOLDS: "time"},
    ),
    Case(
        "events at times",
        "events at set reads_at_trigger",
        "g",
        0.5,
        total=0.5 + 0.2,
        keys={
            "origin": "2020-03-01",
            "parameters": {"g": 0.5, "h": 0.2},
            "events": {
                "first": {"at": "2020-03-02", "set": {"h": "g"}},
                "second": {"at": 1, "set": {"g": "h"}, "reads_at_trigger": True},
            },
        },
        noted="event",
        handled=(*SMOOTH, *RUNS, *PROOFS, *ITERATES, *STORED, *ANALYSES),
        refused={RARE: "events"},
    ),
    Case(
        "events on conditions",
        "when priority persistent fires_at_start",
        "g",
        0.5,
        total=0.5 + 1.1,
        keys={
            "parameters": {"g": 0.5},
            "events": {
                "last": {"when": "t >= 1", "set": {"g": "g + 0.1"}, "priority": 1},
                "first": {"when": "t >= 1", "set": {"g": "2*g"}, "priority": 3},
                "dropped": {
                    "when": "t >= 1 and g < 0.7",
                    "set": {"g": 9},
                    "priority": 2,
                    "persistent": False,
                },
                "never": {"when": "g > 0", "set": {"g": 9}, "fires_at_start": False},
            },
        },
        noted="event",
        handled=(*SMOOTH, *RUNS, *STORED, *ANALYSES),
        refused={(*PROOFS, *ITERATES): "'last' fires on a condition", RARE: "events"},
    ),
    Case(
        "delayed events",
        "delay random_ties",
        "g",
        0.5,
        total=0.5 + 0.2,
        keys={
            "parameters": {"g": 0.5},
            "events": {
                "late": {"at": 0.25, "delay": "1.5*g", "set": {"g": 0.2}, "random_ties": True}
            },
        },
        noted="event",
        handled=(*SMOOTH, *RUNS, *STORED, *ANALYSES),
        refused={(*PROOFS, *ITERATES): "'late' has a delay", RARE: "events"},
    ),
    Case(
        "repeating tables and counts between outputs",
        "period new",
        "steps + line",
        0.2,
        total=0.5 + 0.4,
        keys={
            "define": {"recovered": "new(recovery)"},
            "parameters": {
                "steps": {"times": [0, 0.25], "values": [0.1, 0.4], "period": 0.5},
                "line": {
                    "times": [0, 0.5],
                    "values": [0.1, 0.3],
                    "interpolate": "linear",
                    "period": 1,
                },
            },
        },
        noted="time",
        handled=(*SMOOTH, *RUNS, *PROOFS, *ITERATES, *STORED, *ANALYSES, "probability"),
        refused={THRESHOLDS: "time"},
    ),
    Case(
        "priors and observations",
        "prior observations",
        "g",
        0.5,
        keys={
            "parameters": {"g": {"value": 0.5, "prior": "lognormal(log(0.5), 0.1)"}},
            "observations": {"seen": "normal(I, 0.001)"},
        },
        handled=(*SMOOTH, *RUNS, "enclose", "verify", *ITERATES, *RARE, *STORED, *ANALYSES),
        refused={("enclose_probability",): "'g' has a prior"},
    ),
    Case(
        "uncertain tables",
        "range",
        "line",
        0.1,
        total=0.5,
        keys={
            "parameters": {
                "line": {
                    **{"times": [0, 1], "values": [0.1, 0.3], "interpolate": "linear"},
                    "range": [0, 1],
                }
            }
        },
        noted="time",
        handled=(*SMOOTH, *RUNS, *STORED, *ANALYSES, "probability"),
        refused={(*PROOFS, *ITERATES): "'line' has a range", THRESHOLDS: "time"},
    ),
    Case(
        "noise",
        "noise",
        "noise(0.01) / 2",
        0.5,
        handled=(
            *(*SMOOTH, *ADAPTIVE, *FIXED, "binomial", "sensitivities", "likelihood"),
            *(*PROOFS, *ITERATES, *STORED, *ANALYSES, *STUDIES),
        ),
        refused={(*WITHOUT_NOISE, *RARE): "'recovery' has noise"},
    ),
    Case(
        "scenarios, of which all but the runs that ask see only the baseline",
        "scenarios",
        "g",
        0.5,
        keys={"parameters": {"g": 0.5}, "scenarios": {"slow": {"parameters": {"g": "g / 2"}}}},
        handled=(*SMOOTH, *RUNS, *PROOFS, *ITERATES, *RARE, *STORED, *ANALYSES),
    ),
    Case(
        "strata and declarations",
        "strata sum entries define equations at_start range value name description source size",
        "mix * first * known * W",
        0.6,
        keys={
            **{"name": "A name", "description": "Some words", "source": "A paper", "size": 2},
            "strata": {"age": ["young", "old"]},
            "define": {"mix": "sum(a, b, C[a,b] * w[b])"},
            "equations": {"W": "0"},
            "initial": {"W": 1},
            "parameters": {
                "C[age,age]": {"entries": [["young", "old", 0.3]]},
                "w[age]": {"young": 5, "old": "1/3"},
                "first": {"at_start": f"3 * I / {INFECTED}"},
                "known": {"value": 2, "range": [1.9999, 2.0001], "description": "Nearly"},
            },
        },
        handled=(*SMOOTH, *RUNS, *PROOFS, *ITERATES, *RARE, *STORED, *ANALYSES),
    ),
]
