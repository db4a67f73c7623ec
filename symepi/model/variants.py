"""A model whose reactions are rewritten for one purpose, with the same parameters in front."""

from __future__ import annotations

from collections.abc import Callable

from symepi.ir.graph import Store
from symepi.language.restoring import AMOUNT
from symepi.language.system import System
from symepi.model.model import (
    Model,
    declared_system_of,
    from_declared,
    memoized,
    network_of,
    system_of,
)
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates

Rewriting = Callable[[System], System]


def variant(model: Model, rewriting: Rewriting) -> Model:
    """The model itself where the rewriting leaves its system as it is. It is never for users."""

    def make() -> Model | None:
        system = rewriting(system_of(model))
        if system is system_of(model):
            return None
        other = object.__new__(Model)
        memo = {"rewritings": (*_rewritings(model), rewriting)}
        slots = {"_declared": declared_system_of(model), "_system": system, "_memo": memo}
        for name, value in slots.items():
            object.__setattr__(other, name, value)
        return other

    return memoized(model, ("variant", rewriting), make) or model


def dynamics_like(model: Model, dynamics: SwitchedRates) -> SwitchedRates:
    """A variant's rates, with the outputs and the scale of its original's."""
    network = network_of(model, dynamics.network.outputs, dynamics.network.scaled)
    return memoized(model, ("dynamics", network), lambda: SwitchedRates(network))


def restored_amounts(network: Network) -> list[Store]:
    """What sets the compartments of the state `y` that were restored, given the others in `x`."""
    flows = [flow for flow in network.flows if flow.reaction.name.startswith(f"{AMOUNT} of ")]
    return [Store("y", flow.needs[0][0], flow.rate, flow.domain) for flow in flows]


def redeclared(model: Model, declared: System) -> Model:
    """The model of another declaration, rewritten as this one was."""
    other = from_declared(declared)
    for rewriting in _rewritings(model):
        other = variant(other, rewriting)
    return other


def _rewritings(model: Model) -> tuple[Rewriting, ...]:
    return memoized(model, "rewritings", tuple)
