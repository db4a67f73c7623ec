"""How wide `enclose` is on classical models with several ranges, and what it costs.

Arguments choose the rows: `reach.py sidarthe:5 nowak_may:20`. All of them take about ten minutes.
"""

from __future__ import annotations

import itertools
import sys
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np
from timing import print_table

import symepi

MODELS = Path(__file__).parents[1] / "tests" / "reference" / "literature"
# The uncertain values, the output and the last time. The method was not tuned on the last two.
CASES = {
    "sidarthe": ("alpha gamma epsilon theta", "I", 150),
    "nowak_may": ("beta a k u", "v", 40),
    "ross_macdonald": ("m a r mu", "x", 200),
    "tb_reinfection": ("beta p r", "I", 50),
    "xiao_ruan": ("k alpha mu gamma", "I", 60),
    "vdw_vector_host": ("beta_s beta_m gamma c", "I", 100),
    "eco_epidemic": ("beta r c d", "I", 30),
}
PERCENTS, GRID = (5, 20), 7


def measured(name: str, percent: int) -> tuple[object, ...]:
    uncertain, output, until = CASES[name]
    path = MODELS / f"{name}.toml"
    values = tomllib.loads(path.read_text("utf-8"))["parameters"]
    shares = np.linspace(1 - percent / 100, 1 + percent / 100, GRID)
    axes = {each: values[each] * shares for each in uncertain.split()}
    model, times = symepi.load(path), np.linspace(0, until, 21)[1:]
    grid = dict(zip(axes, np.transpose(list(itertools.product(*axes.values()))), strict=True))
    paths = symepi.simulate(model, times, parameters=grid, outputs=[output], rtol=1e-10, threads=1)
    samples = paths[output].transpose(..., "time").values
    model = model.replace(parameters={k: {"range": [v[0], v[-1]]} for k, v in axes.items()})
    # Builds the kernel.
    symepi.enclose(model, [0], outputs=output)
    begun = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", symepi.SymepiWarning)
        bounds = symepi.enclose(model, times, outputs=output, threads=1)
    seconds = time.process_time() - begun
    lower, upper = bounds[output].values.T
    slack = 1e-7 * np.abs(samples).max()
    assert np.all(lower - slack <= samples) and np.all(samples <= upper + slack)
    ratio = (upper - lower).max() / np.ptp(samples, axis=0).max()
    return name, f"±{percent}%", f"{ratio:.3f}", f"{seconds:.1f}", bounds.attrs["boxes"]


if __name__ == "__main__":
    chosen = [argument.split(":") for argument in sys.argv[1:]]
    pairs = chosen or itertools.product(CASES, PERCENTS)
    print_table(
        ["model", "ranges", "widest bound / widest sampled range", "CPU seconds", "boxes"],
        (measured(name, int(percent)) for name, percent in pairs),
    )
