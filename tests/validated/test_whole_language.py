"""A drawn model's solution lies in its enclosure, or else the model is refused."""

import itertools
import random
from collections import Counter

import flint
import pytest
from flint import arb
from validated.drawn import ORDER, STATES, TIMES, Drawn, Undefined, Unsure
from validated.oracles import holds, proven_part

import symepi

OPTIONS = [{"max_boxes": 1}, {"max_boxes": 1, "order": 4, "model_order": 2, "step": 0.1}]


def check(seed, draws):
    """Counts the times at which a solution was compared, and the refusals."""
    drawn, rng, tally = Drawn(seed), random.Random(seed), Counter()
    has_output = seed % 2
    for draw in range(draws):
        ends, knots, times = drawn.values(rng)
        try:
            model = symepi.Model(**drawn.keys(ends, knots, times))
            outputs = ["x", "y", "Z"] + ["out"] * has_output
            bounds = proven_part(model, TIMES, outputs=outputs, **OPTIONS[draw % 2])
        except symepi.ModelError as error:
            assert "not a smooth function" in error.cause
            tally["refused"] += 1
            continue
        tally["broke down"] += bounds is None
        for corner in itertools.product(*ends.values()) if bounds else ():
            solution = drawn.solution(dict(zip(ends, corner, strict=True)), knots, times)
            try:
                for row in range(bounds.sizes["time"]):
                    values, output = next(solution)
                    at = bounds.isel(time=row)
                    pairs = [at["x"].values, at["y"].values, *at["Z"].values]
                    if has_output:
                        values, pairs = [*values, output()], [*pairs, at["out"].values]
                    for name, pair, value in zip((*STATES, "out"), pairs, values, strict=False):
                        assert holds(pair, value + arb(0, 1e-18)), (seed, draw, row, name, value)
                    tally["compared"] += 1
            except Undefined:
                pytest.fail(f"draw {draw} of seed {seed} has bounds, but no value at row {row}")
            except Unsure:
                tally["unsure"] += 1
    return tally


@pytest.fixture(autouse=True)
def limits(monkeypatch):
    # A box that creeps towards a pole need not take a million steps to say so.
    monkeypatch.setattr("symepi.validated.problem.MOST_STEPS", 2000)
    cap, flint.ctx.cap = flint.ctx.cap, ORDER + 1
    with flint.ctx.workprec(200):
        yield
    flint.ctx.cap = cap


def test_drawn_models():
    assert sum((check(seed, 10) for seed in range(4)), Counter())["compared"] > 40


@pytest.mark.exhaustive
def test_many_drawn_models():
    tally = sum((check(seed, 12) for seed in range(4, 40)), Counter())
    print(tally)
    assert tally["compared"] > 400
