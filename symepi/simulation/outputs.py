"""The outputs of a result, which are its kernel's unless `Rt` is among them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from symepi.language.scenarios import names_of, unused
from symepi.language.system import System
from symepi.language.tokens import normal_name
from symepi.language.values import is_list
from symepi.model.model import Model, system_of
from symepi.simulation.engine import Engine


def rt_name(system: System) -> str:
    return unused("Rt", names_of(system))


def make_engine(model: Model, method: Any, outputs: Any, options: Mapping[str, Any]) -> Engine:
    if outputs is not None:
        names = [normal_name(str(name)) for name in (outputs if is_list(outputs) else [outputs])]
        if (name := rt_name(system_of(model))) in names:
            from symepi.simulation.reproduction import ReproductionEngine

            return ReproductionEngine(model, method, names, options, name)
    return Engine(model, method, outputs, options)


def shown(engine: Engine) -> tuple[str, ...]:
    return getattr(engine, "shown", engine.network.outputs)


def width_of(engine: Engine) -> int:
    return getattr(engine, "width", len(engine.network.output_states))
