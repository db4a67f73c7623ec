"""Random stratified models: sums in any order and nesting, offsets, labels and sparse matrices."""

import random
from unittest import mock

import numpy as np

import symepi

STRATA = {"a": "age", "b": "age", "p": "patch", "q": "patch", "k": "stage", "l": "stage"}
PARTNER = {"a": "b", "p": "q", "k": "l"}
MATRIX = {"a": "C", "p": "M", "k": "K"}


def built(keys, unrolled):
    """The model in scalar code or in loops, whatever its size."""
    with mock.patch("symepi.model.layout._LARGEST_UNROLLED", 10**9 if unrolled else -1):
        return symepi.Model(**keys)


def random_keys(seed, largest=5):
    choose, numbers = random.Random(seed), np.random.default_rng(seed)
    sizes = {stratum: choose.randint(1, largest) for stratum in ("age", "patch", "stage")}
    own = choose.sample("apk", choose.randint(1, 3))
    axes, shape = ",".join(STRATA[x] for x in own), [sizes[STRATA[x]] for x in own]

    def entry(name, **changes):
        return f"{name}[{','.join(changes.get(x, x) for x in own)}]"

    def matrix(stratum):
        kept = numbers.random((sizes[stratum],) * 2) < choose.choice([0.15, 0.5, 1, 1])
        return numbers.uniform(0.1, 1, kept.shape) * kept

    def force():
        mixed = choose.sample(own, choose.randint(1, len(own)))
        there = {x: PARTNER[x] for x in mixed}
        ill = choose.choice(["{I}", "({I} + half*{R})", "{I}*{I}/(1 + {I})", "{share}*{N}"])
        names = {name: entry(name, **there) for name in ("I", "R", "N", "share", "people")}
        factors = [
            (ill.format(**names) + choose.choice(["/{N}", "/{people}"]).format(**names), mixed)
        ]
        for x in mixed:
            y = PARTNER[x]
            forms = [
                "{m}[{x},{y}]",
                "{m}[{y},{x}]",
                "{m}[{y},{x}]*w{x}[{y}]",
                "({x} >= {y})",
                "half",
            ]
            forms += ["(w{x}[{x}] + w{x}[{y}])", "{m}[{x},{y}]*exp(-w{x}[{x}]*w{x}[{y}])"]
            factors.append((choose.choice(forms).format(m=MATRIX[x], x=x, y=y), [x]))
        factors += choose.sample(
            [("season", []), (f"w{own[0]}[{own[0]}]", [])], choose.randint(0, 2)
        )
        text = []
        for x in mixed:
            # A factor stands inside every sum whose letter it has, and perhaps inside others.
            inner = [f for f in factors if x in f[1] or choose.random() < 0.5]
            factors = [f for f in factors if f not in inner]
            text += [f for f, _ in inner]
            choose.shuffle(text)
            text = [f"sum({PARTNER[x]}, {'*'.join(text)})"]
        return "*".join(text + [f for f, _ in factors])

    x, here = choose.choice(own), {name: entry(name) for name in "SIR"}
    y, m = PARTNER[x], MATRIX[x]
    optional = {
        "progress": f"{here['I']} -> {entry('I', **{x: f'{x}+1'})} : 0.3*w{x}[{x}]*{here['I']}",
        "back": f"{entry('R', **{x: f'{x}+1'})} -> {here['R']} : 0.1*{entry('R', **{x: f'{x}+1'})}",
        "reset": f"{here['R']} -> {entry('S', **{x: '0'})} : 0.05*{here['R']}",
        "travel": f"{here['S']} -> {entry('S', **{x: y})} : {m}[{x},{y}]*{here['S']}",
        "shed": f"{here['I']} -> {here['I']} + W[{x}] : {entry('I', **{x: f'{x}-1'})}*half",
        "die": f"{here['I']} -> D : 0.01*{here['I']}*tanh(total/100)",
        "spill": f"{here['S']} -> {here['I']} : 1e-3*{here['S']}*log(1 + W[{x}])",
    }
    total = here["I"]
    for letter in choose.sample(own, len(own)):
        total = f"sum({letter}, {total})"
    parameters = {"half": 0.5, f"N[{axes}]": numbers.uniform(50, 100, shape)}
    for letter in own:
        stratum = STRATA[letter]
        parameters[f"{MATRIX[letter]}[{stratum},{stratum}]"] = matrix(stratum)
        parameters[f"w{letter}[{stratum}]"] = numbers.uniform(0.5, 1, sizes[stratum])
    parameters["season"] = {"times": [0, 1, 3], "values": [1, 0.5, 2]}
    return {
        "strata": {STRATA[letter]: sizes[STRATA[letter]] for letter in own},
        "reactions": {
            "infection": f"{here['S']} -> {here['I']} : 0.2*{here['S']}*({force()} + {force()})",
            "recovery": f"{here['I']} -> {here['R']} : {here['I']}/4",
            **{name: optional[name] for name in choose.sample(sorted(optional), 4)},
        },
        "define": {
            entry("people"): " + ".join(here.values()),
            entry("share"): f"{here['I']}/{entry('N')}",
            "total": total,
            entry("force"): f"{force()} + {here['S']}",
        },
        "parameters": parameters,
        "initial": {
            **{f"{name}[{axes}]": numbers.uniform(1, 30, shape) for name in "SIR"},
            f"W[{STRATA[x]}]": 1,
            "D": 0,
        },
    }
