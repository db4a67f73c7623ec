"""What a simulation method tells the shared driver."""

from __future__ import annotations

import importlib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from symepi.codegen.lowering import Lowering
from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.system import Floats
from symepi.model.model import Model
from symepi.model.switches import SwitchedRates

# As many lanes as the processor's widest vectors hold.
WIDEST = 0
# The widest vectors, filled with the states of one run.
ALONG_STRATA = -1


@dataclass(frozen=True)
class Record:
    """A method. `home` names its family's class, which has its options and stability function.

    `order` is None where it is not a fixed number. A `positive` method cannot go negative at any
    step. The family reads the `coefficients` in its own way.
    """

    name: str
    home: str
    template: str
    order: int | None
    citation: str
    fixed_step: bool = False
    positive: bool = False
    coefficients: tuple[Any, ...] = ()

    @cached_property
    def family(self) -> type[Method]:
        """Imported, and checked against the record, only when asked for."""
        module, _, attribute = self.home.rpartition(".")
        family: type[Method] = getattr(importlib.import_module(f"symepi.{module}"), attribute)
        if family.order_of(self) != self.order:
            raise ValueError(f"the coefficients of {self.name} are not of order {self.order}")
        return family


class Method:
    """One method, applied to one model. A subclass serves a family, told apart by `record`.

    `defaults` lists the options that the method takes, and `counts` names the counters that its
    kernel keeps for each run, in the order of `Run.counts`.
    """

    defaults: ClassVar[Mapping[str, Any]] = {}
    counts: tuple[str, ...] = ("steps", "rejected_steps")
    stochastic: ClassVar[bool] = False
    # Whether the method analyses its model, which must then hold a call's overrides itself.
    reads_values: ClassVar[bool] = False

    def __init__(
        self, record: Record, model: Model, dynamics: SwitchedRates, options: Mapping[str, Any]
    ) -> None:
        self.record, self.name, self.model, self.dynamics = record, record.name, model, dynamics
        self.network, self.graph = dynamics.network, dynamics.graph
        for option in options:
            if option not in self.defaults:
                takes = f"It takes {listing(self.defaults)}." if self.defaults else ""
                cause = f"the method {self.name} does not use '{shorten(option)}'"
                raise ModelError(cause, remedy=suggest(option, self.defaults, takes))
        self.options = {**self.defaults, **options}

    @classmethod
    def order_of(cls, record: Record) -> int | None:
        """What the record's coefficients give, where the family can tell."""
        return record.order

    @property
    def template(self) -> str:
        return f"kernels/{self.record.template}.pyx.j2"

    @property
    def kernel_name(self) -> str:
        """Methods that differ only in their tables share a kernel under one name."""
        return self.name

    @property
    def is_random(self) -> bool:
        has_ties = any(event.random_ties for event in self.network.system.events)
        return self.stochastic or has_ties or bool(self.network.readings)

    def lanes(self, runs: int) -> int:
        """The most runs that share a vector: 1, 2, 4 or WIDEST; or else ALONG_STRATA."""
        return 1

    def flags(self) -> tuple[str, ...]:
        """Compiler flags beyond the usual ones."""
        return ()

    def variant(self) -> object:
        """What shapes the source besides the kernel's name, the lanes and the network."""
        return None

    def lower(self, lowering: Lowering) -> dict[str, Any]:
        """The template's own context. Runs only when the cache misses."""
        return {}

    def tables(self) -> dict[str, NDArray[Any]]:
        """Integer or float arrays, which the kernel reads as `job.NAME` and `job.NAME_count`."""
        return {}

    def kept_words(self) -> int:
        """How many doubles of its own the kernel adds to the state that a run is resumed from."""
        return 0

    def settings(self) -> dict[str, float]:
        """Numbers that the kernel reads as `job.NAME`."""
        return {}

    def settings_for(self, p: Floats, x: Floats, start: float, end: float) -> dict[str, float]:
        """Those of `settings` that depend on a call's values; `p` and `x` may hold a row a run."""
        return {}

    def initial_state(self, x: Floats) -> Floats:
        """The state that runs start from, given the model's."""
        return x

    def diagnose(
        self, status: int, p: Floats, x: Floats, time: float
    ) -> tuple[str, Place, str] | None:
        """The cause, place and remedy of a bad rate, where the method itself knows best."""
        return None

    def notes(self) -> dict[str, Any]:
        """Attributes of the latest result, beyond its settings and counters."""
        return {}

    def remarks(self, counts: Floats) -> dict[str, Any]:
        """Attributes of a result, from the counters of each run. Those named `_...` serve this."""
        return {}

    def review(self, counts: Floats) -> None:
        """Warn about a call's results, given the counters of each run."""

    def positive(self, option: str, least: float = 0.0, most: float = math.inf) -> float:
        return positive_number(self.options[option], option, least, most)


def positive_number(value: object, name: str, least: float = 0.0, most: float = math.inf) -> float:
    """An argument that must be a number above zero, and within these limits."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise ModelError(f"expected a number, not {shorten(repr(value))}", Place((name,)))
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not (number > 0 and least <= number <= most):
        lower = f"at least {least:g}" if least else "above 0"
        upper = f" and at most {most:g}" if most < math.inf else ""
        raise ModelError(f"expected a number {lower}{upper}, not {number:g}", Place((name,)))
    return number


def whole_number(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        cause = f"expected a whole number of at least {least}, not {shorten(repr(value))}"
        raise ModelError(cause, Place((name,)))
    return int(value)
