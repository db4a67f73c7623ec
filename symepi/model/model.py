"""The public Model."""

from __future__ import annotations

import copyreg
import datetime
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, NoReturn, TypeVar

from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.checks import check
from symepi.language.dates import plain_date
from symepi.language.declaration import read_declaration, with_value
from symepi.language.habits import warn_of_rates_per_individual
from symepi.language.plain import Packer, unpacked
from symepi.language.scenarios import with_formulas
from symepi.language.system import Label, Quantity, System
from symepi.language.tokens import normal_name
from symepi.language.values import unwrapped
from symepi.model.display import notebook_html
from symepi.model.layout import Layout
from symepi.model.network import Network
from symepi.model.start import Start

T = TypeVar("T")


class Model:
    """A compartmental model. It takes the keys of a model file as keywords, and never changes.

    >>> sir = Model(
    ...     reactions={"infection": "S -> I : beta*S*I/1000", "recovery": "I -> R : I/10"},
    ...     parameters={"beta": 0.3},
    ...     initial={"S": 990, "I": 10, "R": 0},
    ... )
    >>> sir.compartments
    ('S', 'I', 'R')
    """

    __slots__ = ("__weakref__", "_declared", "_memo", "_system")
    _declared: System
    _system: System
    _memo: dict[Hashable, Any]

    def __init__(self, /, **keys: Any) -> None:
        _fill(self, read_declaration(keys, Path()))
        _check_scenarios(self)
        warn_of_rates_per_individual(self._system)

    @property
    def name(self) -> str:
        return self._system.name

    @property
    def description(self) -> str:
        return self._system.description

    @property
    def source(self) -> str:
        """Where the model was published."""
        return self._system.source

    @property
    def origin(self) -> datetime.date | None:
        """The date at which t = 0, if the model has a calendar."""
        return self._system.origin and plain_date(self._system.origin)

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self._declared.compartments)

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self._declared.parameters)

    @property
    def definitions(self) -> tuple[str, ...]:
        return tuple(self._declared.definitions)

    @property
    def reactions(self) -> tuple[str, ...]:
        """The declared reactions, then those derived from equations."""
        return tuple(self._system.reactions)

    @property
    def observations(self) -> tuple[str, ...]:
        return tuple(self._declared.observations)

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self._declared.scenarios)

    @property
    def strata(self) -> Mapping[str, tuple[Label, ...]]:
        return MappingProxyType({n: tuple(s.labels) for n, s in self._system.strata.items()})

    def replace(
        self,
        *,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
    ) -> Model:
        """A copy with other values, by bare name and in any form that a model file takes."""
        if parameters is None and initial is None:
            return self
        declared, system = self._declared, self._system

        def updated(section: str, own: Mapping[str, Quantity], values: Any) -> dict[str, Quantity]:
            result = dict(own)
            for name, value in named_values(self, section, values).items():
                known = replace(own[name], strata=system.quantities[name].strata)
                result[name] = with_value(known, value, system, Place((section, name)))
            return result

        return from_declared(
            replace(
                declared,
                parameters=updated("parameters", declared.parameters, parameters),
                compartments=updated("initial", declared.compartments, initial),
            )
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Model never changes; model.replace(...) gives a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        keys = Packer(self._declared, self._system).keys()
        return copyreg.__newobj__, (Model,), keys  # type: ignore[attr-defined]

    def __setstate__(self, keys: Mapping[str, Any]) -> None:
        _fill(self, read_declaration(unpacked(keys), Path()))

    def _repr_html_(self) -> str:
        return notebook_html("model_html", self)

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<Model{name}: {listing(self.compartments)}; {len(self.reactions)} reactions>"


def _fill(model: Model, declared: System) -> None:
    object.__setattr__(model, "_declared", declared)
    object.__setattr__(model, "_system", check(declared))
    object.__setattr__(model, "_memo", {})
    start_of(model).values()


def from_declared(declared: System) -> Model:
    model = object.__new__(Model)
    _fill(model, declared)
    return model


def from_keys(keys: Mapping[str, Any], folder: Path) -> Model:
    """The model of a file's keys, whose tables lie relative to `folder`."""
    model = from_declared(read_declaration(keys, folder))
    _check_scenarios(model)
    return model


def _check_scenarios(model: Model) -> None:
    for declared in with_formulas(model._declared):
        check(declared)


def system_of(model: Model) -> System:
    if not isinstance(model, Model):
        remedy = "Make one with symepi.load(...) or symepi.Model(...)."
        raise ModelError(f"expected a Model, not {shorten(repr(model))}", remedy=remedy)
    return model._system


def declared_system_of(model: Model) -> System:
    """The model as written: in the user's order, and with no reactions derived from equations."""
    return model._declared


def memoized(model: Model, key: Hashable, compute: Callable[[], T]) -> T:
    """Something derived from a model, kept for as long as the model lives."""
    system_of(model)
    if key not in model._memo:
        model._memo[key] = compute()
    result: T = model._memo[key]
    return result


def start_of(model: Model) -> Start:
    return memoized(model, "start", lambda: Start(Layout(system_of(model))))


def network_of(
    model: Model,
    outputs: Sequence[str] | None = None,
    scaled: bool = False,
    for_slopes: bool = False,
) -> Network:
    layout = start_of(model).layout
    for_slopes &= not layout.unrolled
    key = ("network", None if outputs is None else tuple(outputs), scaled, for_slopes)
    return memoized(model, key, lambda: Network(layout, outputs, scaled, for_slopes))


def named_values(model: Model, section: str, values: Any) -> dict[str, Any]:
    """The argument `parameters` or `initial`, with its names checked."""
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise ModelError("expected a mapping from names to values", Place((section,)))
    declared = model._declared
    sections = {"parameters": declared.parameters, "initial": declared.compartments}
    result = {}
    for key, value in values.items():
        name = normal_name(str(key))
        # A result holds its other outputs too.
        system = model._system
        is_output = name in system.quantities or name in system.counts or name in system.reactions
        is_output |= name in system.observations
        if name not in sections[section] and is_output and hasattr(values, "data_vars"):
            continue
        if name not in sections[section]:
            kind = "parameter" if section == "parameters" else "compartment"
            names = sections[section]
            known = f"The {kind}s are {listing(names, 20)}." if names else ""
            remedy = suggest(name.split("[")[0], names, known)
            if name in declared.definitions:
                remedy = "It is a definition, which follows its formula; set what that uses."
            for other, others in sections.items():
                remedy = f"Set it in '{other}'." if name in others else remedy
            cause = f"the model has no {kind} '{shorten(name)}'"
            raise ModelError(cause, Place((section,)), remedy)
        result[name] = unwrapped(value)
    return result
