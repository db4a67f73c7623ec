"""The checked content of a model, as plain immutable records."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symepi.errors import Place
from symepi.language.dates import Origin
from symepi.language.expression import Expr, Index, exact

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Label = str | int
# Index letters, each with the stratum that it runs over.
Letters = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Stratum:
    name: str
    labels: Sequence[Label]

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {str(label): position for position, label in enumerate(self.labels)}

    def position(self, label: Label) -> int | None:
        if isinstance(self.labels, range):
            text = str(label)
            is_plain = text.isdecimal() and len(text) < 10 and str(int(text)) == text
            return int(text) if is_plain and int(text) in self.labels else None
        return self._positions.get(str(label))

    @cached_property
    def numbers(self) -> Integers:
        """What an index letter stands for in arithmetic: a whole-number label, or its position."""
        numbered = all(isinstance(label, int) for label in self.labels)
        return np.array(self.labels if numbered else range(len(self)), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Array:
    """Numbers over strata. Only the non-zero ones are held, by ascending row-major position."""

    shape: tuple[int, ...]
    positions: Integers
    values: Floats

    @staticmethod
    def of(dense: Floats) -> Array:
        positions = np.flatnonzero(dense)
        return Array(dense.shape, positions, dense.ravel()[positions].astype(float))

    def at(self, positions: Integers) -> Floats:
        found = find_sorted(self.positions, positions)
        return np.append(self.values, 0.0)[found]

    def dense(self) -> Floats:
        return self.at(np.arange(math.prod(self.shape))).reshape(self.shape)


@dataclass(frozen=True)
class Law:
    """A family of `distributions.FAMILIES`, with its arguments in order."""

    family: str
    arguments: tuple[Expr, ...]


@dataclass(frozen=True)
class Uncertain:
    """A value with a range, a prior or both. All hold expressions of numbers alone."""

    value: Expr
    low: Expr | None
    high: Expr | None
    prior: Law | None = None

    @property
    def has_range(self) -> bool:
        return self.low is not None


@dataclass(frozen=True, eq=False)
class TimeTable:
    """`values[k]`, shaped like the strata, holds at `times[k]`; times strictly increase.

    With a `period`, the table repeats both ways from its first time, and `closed` is one turn.
    The range and the prior of `uncertain` apply to each of its values.
    """

    times: Floats
    values: Floats
    linear: bool
    period: float | None = None
    uncertain: Uncertain | None = None

    @cached_property
    def closed(self) -> TimeTable:
        """The table up to a last time one period after its first, where the next turn begins."""
        if self.period is None:
            return self
        end = float(exact(self.times[0]) + exact(self.period))
        if end == self.times[-1]:
            return TimeTable(self.times, self.values, self.linear)
        values = np.concatenate([self.values, self.values[:1]])
        return TimeTable(np.append(self.times, end), values, self.linear)

    def shift(self, time: Fraction) -> Fraction:
        """The whole periods that lie between the first time and this one."""
        if self.period is None:
            return Fraction(0)
        return (time - exact(self.times[0])) // exact(self.period) * exact(self.period)

    def at(self, time: float) -> Floats:
        if self.period is not None:
            return self.closed.at(float(exact(time) - self.shift(exact(time))))
        row = max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)
        value: Floats = np.asarray(self.values[row])
        if self.linear and self.times[row] < time < self.times[-1]:
            share = (time - self.times[row]) / (self.times[row + 1] - self.times[row])
            value = value + share * (self.values[row + 1] - value)
        return value


Value = Expr | Array | Uncertain | TimeTable


@dataclass(frozen=True)
class Part:
    """The value of those entries of a quantity that `indices` select."""

    indices: tuple[Index, ...]
    value: Value
    place: Place = field(default=Place(), compare=False)

    @property
    def uncertainty(self) -> Uncertain | None:
        """The range and the prior of its values."""
        value = self.value.uncertain if isinstance(self.value, TimeTable) else self.value
        return value if isinstance(value, Uncertain) else None


@dataclass(frozen=True)
class Quantity:
    """A parameter, a definition, or a compartment with its initial value.

    The first part covers every entry, and later parts overwrite some. Without strata there is
    one part. A parameter `at_start` is computed once, and may read the initial state.
    """

    name: str
    strata: tuple[str, ...]
    parts: tuple[Part, ...]
    at_start: bool = False
    description: str = ""

    @property
    def value(self) -> Value:
        return self.parts[0].value

    @property
    def place(self) -> Place:
        return self.parts[0].place

    @property
    def formula(self) -> Expr:
        """The expression of a definition, or of a quantity that is not an array or a table."""
        value = self.value.value if isinstance(self.value, Uncertain) else self.value
        assert isinstance(value, Expr)
        return value

    def expressions(self) -> Iterator[Expr]:
        return (part.value for part in self.parts if isinstance(part.value, Expr))

    def letters(self, part: Part) -> Letters:
        pairs = zip(part.indices, self.strata, strict=True)
        return tuple((index.letter, stratum) for index, stratum in pairs if index.letter)


@dataclass(frozen=True)
class Observation:
    """What a column of the data is drawn from. `column` is its title, where that is not `name`."""

    name: str
    strata: tuple[str, ...]
    indices: tuple[Index, ...]
    law: Law
    column: str = ""
    description: str = ""
    place: Place = field(default=Place(), compare=False)

    @property
    def letters(self) -> Letters:
        return tuple((str(i.letter), s) for i, s in zip(self.indices, self.strata, strict=True))


@dataclass(frozen=True)
class Term:
    count: Fraction
    compartment: Expr


@dataclass(frozen=True)
class Reaction:
    """One reaction for each combination of its letters. `rate` is the total rate."""

    name: str
    sources: tuple[Term, ...]
    products: tuple[Term, ...]
    rate: Expr
    letters: Letters = ()
    from_equations: bool = False
    place: Place = field(default=Place(), compare=False)
    # The standard deviation of the white noise by which the rate is multiplied.
    noise: Expr | None = None

    def changes(self) -> dict[Expr, Fraction]:
        """The net change of each compartment that the reaction changes."""
        net: dict[Expr, Fraction] = {}
        for sign, terms in ((-1, self.sources), (1, self.products)):
            for term in terms:
                net[term.compartment] = net.get(term.compartment, Fraction(0)) + sign * term.count
        return {compartment: change for compartment, change in net.items() if change}


@dataclass(frozen=True)
class Assignment:
    target: Expr
    value: Expr
    letters: Letters = ()
    place: Place = field(default=Place(), compare=False)


@dataclass(frozen=True)
class Event:
    """Assignments made at the times `at`, or when the condition `when` becomes true.

    They wait for a `delay`, if there is one. The other fields carry SBML's rules for the start and
    for events that tie.
    """

    name: str
    at: tuple[Expr, ...]
    when: Expr | None
    assignments: tuple[Assignment, ...]
    fires_at_start: bool = True
    reads_at_trigger: bool = False
    persistent: bool = True
    priority: Expr | None = None
    place: Place = field(default=Place(), compare=False)
    delay: Expr | None = None
    random_ties: bool = False


@dataclass(frozen=True)
class Scenario:
    """Values that replace the model's, whole or in some entries, and events that are left out."""

    name: str
    parameters: Mapping[str, Quantity] = field(default_factory=dict)
    initial: Mapping[str, Quantity] = field(default_factory=dict)
    without: tuple[str, ...] = ()
    description: str = ""


@dataclass(frozen=True, eq=False)
class System:
    """A whole model. Once checked, definitions come after those that they use.

    `equations` keeps the equations as written; their terms are also among `reactions`.
    A parameter that follows time, a table or an event-set parameter is among `definitions`.
    A definition that uses `new` is among `counts` instead, and is no part of `quantities`.
    """

    name: str = ""
    description: str = ""
    source: str = ""
    strata: Mapping[str, Stratum] = field(default_factory=dict)
    compartments: Mapping[str, Quantity] = field(default_factory=dict)
    parameters: Mapping[str, Quantity] = field(default_factory=dict)
    definitions: Mapping[str, Quantity] = field(default_factory=dict)
    equations: Mapping[str, Quantity] = field(default_factory=dict)
    reactions: Mapping[str, Reaction] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    infected: tuple[str, ...] | None = None
    size: float | None = None
    origin: Origin = None
    counts: Mapping[str, Quantity] = field(default_factory=dict)
    observations: Mapping[str, Observation] = field(default_factory=dict)
    scenarios: Mapping[str, Scenario] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        # A stored pickle may lack these fields, and a factory leaves no default on the class.
        self.__dict__.update({"counts": {}, "observations": {}, "scenarios": {}} | state)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return {**self.compartments, **self.parameters, **self.definitions}

    @cached_property
    def event_targets(self) -> frozenset[str]:
        return frozenset(a.target.name for event in self.events for a in event.assignments)

    def axes(self, name: str) -> tuple[Stratum, ...]:
        """The strata of a quantity, a count, a reaction or an observation."""
        if name in self.observations:
            return tuple(self.strata[stratum] for stratum in self.observations[name].strata)
        if name in self.reactions:
            return tuple(self.strata[stratum] for _, stratum in self.reactions[name].letters)
        quantity = self.counts.get(name) or self.quantities[name]
        return tuple(self.strata[stratum] for stratum in quantity.strata)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(stratum) for stratum in self.axes(name))

    def entry_name(self, name: str, positions: Sequence[int]) -> str:
        """One entry of a stratified name, as in `S[child,3]`."""
        pairs = zip(self.axes(name), positions, strict=True)
        labels = ",".join(str(stratum.labels[position]) for stratum, position in pairs)
        return f"{name}[{labels}]" if len(positions) else name

    def entry_names(self, name: str) -> list[str]:
        entries = itertools.product(*map(range, self.shape(name)))
        return [self.entry_name(name, entry) for entry in entries]


def dimension_names(strata: Sequence[str]) -> list[str]:
    """Distinct names for the axes over these strata: `age`, `age_2`."""
    repeats = [strata[: axis + 1].count(stratum) for axis, stratum in enumerate(strata)]
    return [s if n == 1 else f"{s}_{n}" for s, n in zip(strata, repeats, strict=True)]


def distinct(values: Integers) -> Integers:
    """As numpy.unique, which hashes, and on large tables is far slower than sorting."""
    ascending = np.sort(values)
    return np.compress(np.diff(ascending, prepend=ascending[:1] - 1) != 0, ascending)


def find_sorted(ascending: Integers, wanted: Integers) -> Integers:
    """The index of each wanted number in `ascending`, or -1."""
    found = np.searchsorted(ascending, wanted)
    return np.where(np.append(ascending, -2)[found] == wanted, found, -1)
