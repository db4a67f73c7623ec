"""Random reaction networks that cannot go negative, each with its own NumPy right-hand side."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

import symepi

KINDS = ("linear", "mass-action", "saturating")


@dataclass(frozen=True)
class Flow:
    """Moves one individual. A birth has no source and a constant rate; a death has no target."""

    source: int | None
    target: int | None
    kind: str
    partner: int
    constant: float

    def text(self, parameter):
        source, target = ("" if k is None else f"X{k}" for k in (self.source, self.target))
        partner = f"X{self.partner}"
        rate = {
            "constant": parameter,
            "linear": f"{parameter} * {source}",
            "mass-action": f"{parameter} * {source} * {partner}",
            "saturating": f"{parameter} * {source} * {partner} / (1 + {partner})",
        }[self.kind]
        return f"{source} -> {target} : {rate}"

    def rate(self, x):
        if self.kind == "constant":
            return self.constant
        other = x[self.partner]
        factor = {"linear": 1, "mass-action": other, "saturating": other / (1 + other)}
        return self.constant * x[self.source] * factor[self.kind]


@dataclass(frozen=True)
class RandomNetwork:
    """Compartments X0, X1, ...; reactions r0, r1, ... with the constants k0, k1, ..."""

    flows: tuple[Flow, ...]
    initial: tuple[float, ...]

    @property
    def keys(self):
        return {
            "reactions": {f"r{j}": flow.text(f"k{j}") for j, flow in enumerate(self.flows)},
            "parameters": {f"k{j}": flow.constant for j, flow in enumerate(self.flows)},
            "initial": dict(zip(self.names, self.initial, strict=True)),
        }

    @property
    def names(self):
        return [f"X{k}" for k in range(len(self.initial))]

    @property
    def closed(self):
        return all(None not in (flow.source, flow.target) for flow in self.flows)

    @property
    def stoichiometry(self):
        """Indexed [compartment, reaction]."""
        rows = range(len(self.initial))
        return np.array([[(f.target == k) - (f.source == k) for f in self.flows] for k in rows])

    def model(self, **changes):
        return symepi.Model(**self.keys | changes)

    def rates(self, x):
        return np.array([flow.rate(x) for flow in self.flows])

    def rhs(self, t, x):
        return self.stoichiometry @ self.rates(x)


@st.composite
def networks(draw, closed=None, kinds=KINDS, compartments=4, reactions=6, whole=False):
    """`closed=None` draws both sorts; `whole` starts from counts up to 30, not values up to 2."""
    count = draw(st.integers(2, compartments))
    closed = draw(st.booleans()) if closed is None else closed
    place = st.integers(0, count - 1)
    constants = st.integers(1, 40).map(lambda k: k / 20)
    flows = []
    for _ in range(draw(st.integers(1, reactions))):
        source = draw(place)
        targets = [k for k in range(count) if k != source] + ([] if closed else [None])
        target, kind = draw(st.sampled_from(targets)), draw(st.sampled_from(kinds))
        flows.append(Flow(source, target, kind, draw(place), draw(constants)))
    if not closed:
        flows.append(Flow(None, draw(place), "constant", 0, draw(constants)))
        flows.append(Flow(draw(place), None, "linear", 0, draw(constants)))
    amounts = st.integers(0, 30) if whole else st.integers(0, 20).map(lambda k: k / 10)
    initial = draw(st.lists(amounts, min_size=count, max_size=count).filter(any))
    return RandomNetwork(tuple(flows), tuple(initial))
