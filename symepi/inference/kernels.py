"""A method's kernel, extended to take the estimated values and to score its outputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from symepi.codegen.compile import Recipe, compile_kernel
from symepi.codegen.kernel import Kernel, Status
from symepi.codegen.method import Method
from symepi.codegen.tables import Tables, graph_tables, pack
from symepi.language.system import Floats
from symepi.model.model import Model
from symepi.simulation.engine import NEXT_METHOD, Engine

# The columns of the struct TimeTable that hold slots of `p`, and those that say what it holds.
_SLOT_COLUMNS, _OWN, _IS_DERIVATIVE, _COLUMNS = [0, 2, 5], 5, 7, 8


class ScoringKernel(Kernel):
    """On the template `kernels/inference/KIND.pyx.j2`, which reads the `tables` of the problem."""

    def __init__(self, method: Method, lanes: int, kind: str, tables: Tables, start: float) -> None:
        super().__init__(method, lanes)
        self.kind, self.tables = kind, self.tables | tables
        if kind == "forward":
            self.tables["time_tables"] = self._with_derivatives(self.tables["time_tables"])
        self.integers, self.reals = pack(self.tables, graph_tables(method.network, False))
        settings = np.array(list((self.settings | {"start": start}).values()), dtype=float)
        self.arrays = settings.data, self.integers.data, self.reals.data

    def _with_derivatives(self, time_tables: Any) -> Any:
        """A table is linear in its values, so their derivatives make a table too."""
        rows = time_tables.reshape(-1, _COLUMNS)
        derived = rows[rows[:, _OWN] >= 0]
        shift = self.method.network.layout.parameter_count // 2
        derived[:, _SLOT_COLUMNS] += shift * (derived[:, _SLOT_COLUMNS] >= 0)
        derived[:, _IS_DERIVATIVE] = True
        return np.concatenate([rows, derived]).ravel()

    def recipe(self) -> Recipe:
        plain = super().recipe()
        return replace(
            plain,
            template=f"kernels/inference/{self.kind}.pyx.j2",
            structure=(plain.template, plain.structure),
            lower=lambda: self.context({**plain.lower(), "solver_template": plain.template}),
        )

    def context(self, shared: dict[str, Any]) -> dict[str, Any]:
        return shared

    def compile(self) -> None:
        self._entry = self.module.run

    @cached_property
    def module(self) -> Any:
        return compile_kernel(self.recipe())


class ScoringEngine(Engine):
    """`kind` is "value", or "forward" for the variational equations."""

    def __init__(
        self,
        model: Model,
        method: Any,
        outputs: list[str],
        options: Mapping[str, Any],
        kind: str,
        tables: Tables,
        start: float,
    ) -> None:
        super().__init__(model, method, outputs, options, variational=kind == "forward")
        self._problem = kind, tables, start
        self._runs = len(tables["directions"]) if kind == "forward" else 1

    def _new_kernel(self, method: Method, lanes: int) -> ScoringKernel:
        return ScoringKernel(method, lanes, *self._problem)

    def kernel(self, runs: int, method: Method | None = None) -> ScoringKernel:
        kernel = super().kernel(runs, method)
        assert isinstance(kernel, ScoringKernel)
        return kernel

    @cached_property
    def _first(self) -> ScoringKernel:
        return self.kernel(self._runs)

    def evaluate(self, own: Any, values: Floats, out: Floats | None) -> float | None:
        """For an adaptive method. None if the run fails, with every method that `auto` has."""
        kernel = self._first
        while type(found := kernel.module.log_likelihood(own, values, *kernel.arrays, out)) is int:
            successor = self.is_auto and NEXT_METHOD.get((kernel.method.name, Status(found)))
            if not successor:
                return None
            kernel = self.kernel(self._runs, self._successor(kernel.method, successor))
        return found  # type: ignore[no-any-return]
