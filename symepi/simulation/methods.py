"""The methods by name."""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from typing import Any

from symepi.codegen.method import Method
from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.declaration import read_size
from symepi.model.model import Model, memoized, network_of, system_of
from symepi.model.switches import SwitchedRates

# Each family's module has a class of this name, and is imported only when asked for.
_FAMILIES = {
    ("symepi.ode.taylor", "Taylor"): "taylor",
    ("symepi.ode.dop853", "Dop853"): "dop853",
    ("symepi.ode.rosenbrock", "Rosenbrock"): "rosenbrock",
    ("symepi.ode.runge_kutta", "RungeKutta"): "euler heun rk4 ssprk33 ssprk42 runge-kutta",
    ("symepi.ode.multistep", "Multistep"): "ab2 ebdf2 sspm42",
    ("symepi.ode.implicit_euler", "ImplicitEuler"): "implicit-euler",
    ("symepi.ode.nsfd", "Nsfd"): "nsfd",
    ("symepi.ode.nsfd_explicit", "NsfdExplicit"): "nsfd-explicit",
    ("symepi.ode.patankar", "Patankar"): "mpe mprk22 mprk43",
    ("symepi.stochastic.ssa", "Ssa"): "ssa",
    ("symepi.stochastic.leaps", "Leap"): "tau tau-explicit tau-implicit tau-midpoint",
    ("symepi.stochastic.bridge", "Bridge"): "tau-bridge",
    ("symepi.stochastic.hybrid", "Hybrid"): "hybrid",
}
_HOMES = {name: home for home, names in _FAMILIES.items() for name in names.split()}
METHODS = ("auto", *_HOMES)


def method_class(name: str) -> type[Method]:
    if not isinstance(name, str) or name not in _HOMES:
        remedy = suggest(name, METHODS, f"The methods are {listing(METHODS, 40)}.")
        raise ModelError(f"there is no method '{shorten(str(name))}'", Place(("method",)), remedy)
    module, attribute = _HOMES[name]
    found: type[Method] = getattr(importlib.import_module(module), attribute)
    return found


def reads_values(name: object) -> bool:
    return isinstance(name, str) and name in _HOMES and method_class(name).reads_values


def dynamics_of(model: Model, outputs: Sequence[str] | None, scaled: bool = False) -> SwitchedRates:
    network = network_of(model, outputs, scaled)
    return memoized(model, ("dynamics", network), lambda: SwitchedRates(network))


def make_method(
    name: str, model: Model, outputs: Sequence[str] | None, options: Mapping[str, Any]
) -> Method:
    family = method_class(name)
    if family.stochastic:
        options = {**options, "size": read_size(options.get("size")) or system_of(model).size}
    scaled = family.stochastic and options["size"] is not None
    return family(name, model, dynamics_of(model, outputs, scaled), options)
