"""Accuracy and processor time of the rare-event methods, as a Markdown table."""

import math
import time

import symepi

SIS, SIV = symepi.load("sis"), symepi.load("siv")
STORED = {"initial": {"I": 250 / 800, "V": 356 / 800}, "origin": "initial"}
# Each is a task, how to do it, and the answer by an independent method if there is one.
TASKS = [
    ("`sis`: action", lambda: symepi.extinction(SIS).action, math.log(1.5) - 1 / 3),
    ("`siv`: action", lambda: symepi.extinction(SIV).action, 0.00153690356),
    (
        "`seircv`: action, 6 dimensions",
        lambda: symepi.extinction(symepi.load("seircv")).action,
        None,
    ),
    ("`sis`: mean time, N = 400", lambda: symepi.extinction(SIS, 400).mean_time, 2633583011023.86),
    (
        "`siv`: mean time, N = 800",
        lambda: symepi.extinction(SIV, 800, **STORED).mean_time,
        501.98156,
    ),
    ("`sis`: cost within time 5", lambda: symepi.extinction(SIS).cost(5), 0.09689317),
    ("`siv`: cost within time 40", lambda: symepi.extinction(SIV).cost(40), 0.00267509124),
    (
        "`sis`: extinction before time 8, N = 300",
        lambda: symepi.extinction(SIS, 300).probability(8, seed=1, threads=1).value,
        5.4558157e-11,
    ),
]


def main():
    print("| Task | Result | Relative error | Processor time |\n|---|---|---|---|")
    for name, task, exact in TASKS:
        task()  # Builds the kernels, and finds the equilibria.
        began = time.process_time()
        result = task()
        seconds = time.process_time() - began
        error = "" if exact is None else f"{abs(result / exact - 1):.0e}"
        print(f"| {name} | {result:.8g} | {error} | {seconds:.2f} s |", flush=True)


if __name__ == "__main__":
    main()
