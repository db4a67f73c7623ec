"""Random switched models keep their totals, and agree with a very fine step of Euler's method."""

import random

import numpy as np
import pytest

import symepi

NAMES, RUNS, END, STEPS = "ABCD", 40, 4.0, 20_000


def random_model(seed):
    """Each rate has one switch, so that the motion along several thresholds is unique."""
    choose, reactions = random.Random(seed), []
    for k in range(6):
        source, target = choose.sample(NAMES, 2) if k > 3 else (NAMES[k], NAMES[k - 1])
        other, rate, level = choose.choice(NAMES), f"k{k}", f"c{k}"
        forms = [
            f"({rate}) * ({source} > 0)",
            f"{rate} * {source} * (0.1 + 2*({source} > {level}))",
            f"{rate} * {source} * (0.1 + 2*({target} <= {level}))",
            f"{rate} * {source} * ({source} + {other} > 2*{level})",
            f"{rate} * {source} * ({source} * {source} > {level} * (1 + t/4) * {target})",
            f"{rate} * min({source}, {level})",
            f"{rate} * {source} * abs({other} - {level})",
            f"{rate} * {source} * floor(2*{source})",
        ]
        reactions.append((source, target, choose.choice(forms)))
    return reactions


def euler(reactions, values, state):
    scope = {"min": np.minimum, "floor": np.floor, **values}
    rates = compile(f"[{', '.join(rate for *_, rate in reactions)}]", "rates", "eval")
    changes = np.array([[(n == b) - (n == a) for a, b, _ in reactions] for n in NAMES], float)
    for step in range(STEPS):
        now = dict(zip(NAMES, state, strict=True), t=step * END / STEPS)
        state = state + END / STEPS * changes @ np.array(eval(rates, scope, now))
    return state


def cases(seeds, *methods, marks=()):
    return [pytest.param(seed, methods, marks=marks, id=str(seed)) for seed in seeds]


@pytest.mark.parametrize(
    "seed, methods",
    cases(range(2), "auto")
    + cases(range(2, 12), "auto", "rosenbrock", marks=pytest.mark.exhaustive),
)
def test_random_switched_models(seed, methods):
    reactions, numbers = random_model(seed), np.random.default_rng(seed)
    values = {f"{kind}{k}": numbers.uniform(0.2, 1.5, RUNS) for kind in "kc" for k in range(6)}
    start = numbers.uniform(0, 2, (len(NAMES), RUNS)) * (numbers.random((len(NAMES), RUNS)) < 0.8)
    model = symepi.Model(
        reactions={f"r{k}": "{} -> {} : {}".format(*r) for k, r in enumerate(reactions)},
        parameters=dict.fromkeys(values, 1),
        initial=dict.fromkeys(NAMES, 1),
    )
    expected = euler(reactions, values, start)
    for method in methods:
        initial = dict(zip(NAMES, start, strict=True))
        result = symepi.simulate(
            model, [END], parameters=values, initial=initial, method=method, max_steps=20_000
        )
        found = np.array([result[name].values[:, 0] for name in NAMES])
        np.testing.assert_allclose(found.sum(axis=0), start.sum(axis=0), rtol=1e-11)
        np.testing.assert_allclose(found, expected, atol=5e-3)
        assert found.min() >= 0
