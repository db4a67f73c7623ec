"""W6: an enclosure of SIRS beside CAPD; the published examples; and growth with the ranges."""

from __future__ import annotations

import importlib.util
import itertools
import time

import numpy as np
from timing import print_table, race, ratio

import symepi

TIMES = [*(k / 5 for k in range(1, 11)), 10]
PIECES, CAPD_ORDER = 8, 10
POPULATION = 500_000


def with_capd() -> np.ndarray:
    """The hull of 8 x 8 boxes, indexed [compartment, time, end]. The rates are states too.

    CAPD is given fractions of the population: with head counts, its bounds blow up by t = 0.6.
    """
    import capdpy as capd

    def piece(low: str, high: str, k: int) -> capd.Interval:
        first, last = capd.Interval(low, low), capd.Interval(high, high)
        return first + (last - first) * capd.Interval(k, k + 1) / PIECES

    field = capd.IMap("var:s,i,b,v;fun:-b*s*i+50*(1-s-i),b*s*i-v*i,0,0;")
    start = [capd.Interval(share, share) for share in ("0.996", "0.004")]
    boxes = []
    for j, k in itertools.product(range(PIECES), repeat=2):
        solver = capd.IOdeSolver(field, CAPD_ORDER)
        flow = capd.ITimeMap(solver)
        rates = [piece("10", "12.5", j), piece("0.125", "0.25", k)]
        state = capd.C0Rect2Set(capd.IVector([*start, *rates]))
        path = [flow(capd.Interval(str(t), str(t)), state) for t in TIMES]
        boxes.append([[(x[c].leftBound(), x[c].rightBound()) for x in path] for c in range(2)])
    ends = POPULATION * np.array(boxes)
    return np.stack([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)], axis=-1)


def beside_capd() -> None:
    model = symepi.load("sirs")
    sharp = symepi.enclose(model, TIMES, tolerance=1e-7).to_array().values

    def too_wide(ends: np.ndarray) -> tuple[str, str]:
        """At the last time, and at the worst."""
        outwards = (ends - sharp) * [-1, 1] / np.diff(sharp)
        assert outwards.min() > -1e-6, "these bounds leave out a part of the sharp ones"
        assert np.allclose(ends[:, -1], sharp[:, -1], rtol=0.02), "they bound different things"
        excess = 100 * outwards.sum(axis=-1)
        return f"{excess[:, -1].max():.2g}%", f"{excess.max():.2g}%"

    sides = {"symepi": lambda: symepi.enclose(model, TIMES, threads=1).to_array().values}
    if importlib.util.find_spec("capdpy"):
        sides["CAPD"] = with_capd
    else:
        print("CAPD is not installed: the extra bench-capd brings it.\n")
    widths = []

    def check(*answers: np.ndarray) -> None:
        # CAPD cannot be held to this at every time: at t = 0.8 its bounds are 11% out.
        assert np.allclose(answers[0], sharp, rtol=0.1), "the two sides bound different things"
        widths.extend(map(too_wide, answers))

    times = race(*sides.values(), check=check)
    rows = [
        (name, time.text(), *width, "" if time is times[0] else ratio(time, times[0]))
        for name, time, width in zip(sides, times, widths, strict=True)
    ]
    print_table(["W6", "Seconds", "Too wide at t = 10", "At worst", "Ratio"], rows)


def timed(model: symepi.Model, times: object, **options: object) -> tuple[object, ...]:
    symepi.enclose(model, [0], **options)
    begun = time.process_time()
    notes = symepi.enclose(model, times, threads=1, **options).attrs
    return f"{time.process_time() - begun:.2f}", notes["boxes"], f"{100 * notes['reached']:.2g}%"


def examples() -> None:
    cases = [("sei", 1000), ("sei", 2000), ("seir-variable-n", 10), ("sirs-seasonal", 20)]
    rows = ((n, end, *timed(symepi.load(n), np.linspace(0, end, 11))) for n, end in cases)
    print_table(["model", "until", "seconds", "boxes", "proven excess"], rows)


def growth() -> None:
    """Each further quantity of the SEIR in a varying population is given a range of 1% each way."""
    values = {"sigma": 20, "epsilon": 4, "nu": 1.5, "alpha": 6, "b": 0.5, "d": 0.18}
    ranges = [(name, {"range": [0.99 * value, 1.01 * value]}) for name, value in values.items()]
    model = symepi.load("seir-variable-n").replace(initial={"s": 400000, "e": 10000})
    rows = ((k, *timed(model, range(11), parameters=dict(ranges[:k]))) for k in range(1, 7))
    print_table(["uncertain quantities", "seconds", "boxes", "proven excess"], rows)


if __name__ == "__main__":
    beside_capd()
    examples()
    growth()
