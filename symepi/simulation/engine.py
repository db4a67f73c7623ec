"""Run calls on a method's kernels and, for `auto`, move the runs that fail to a fitter method."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symepi.codegen.kernel import STATUS, Call, Kernel, Outcome, Status
from symepi.codegen.method import Method
from symepi.codegen.state import with_rows
from symepi.errors import ModelError
from symepi.ir.graph import reachable
from symepi.ir.series import has_moving_root, rough_operation
from symepi.language.tokens import normal_name
from symepi.language.values import is_list
from symepi.model.model import Model
from symepi.ode.method import ExplicitMethod
from symepi.ode.pair import EmbeddedPair
from symepi.simulation.methods import dynamics_of, make_method

# Steps still to go that justify an implicit method: for a small model, and one of up to so many
# states; beyond that, even to plan its factors takes long.
_STIFF_STEPS, _STIFF_STEPS_IF_LARGE, _STIFF_STEPS_IF_HUGE, _HUGE = 1e4, 3e3, 1e5, 5000
# Past this many operations, the Taylor recursions cost more than they save.
_LARGEST_FOR_TAYLOR = 2000
# In a small and in a large model, whose dense output costs more at order 8.
_TIGHTEST_FOR_ORDER_5 = {True: 1e-6, False: 3e-8}
NEXT_METHOD = {
    ("taylor", Status.STIFF): "bdf",
    ("tsit5", Status.STIFF): "bdf",
    ("dop853", Status.STIFF): "bdf",
    ("bdf", Status.STEP_UNDERFLOW): "rosenbrock",
    ("taylor", Status.NO_SERIES): "dop853",
    ("taylor", Status.STEP_UNDERFLOW): "dop853",
}


class Result(NamedTuple):
    """An outcome, with the methods that its runs ended on."""

    outcome: Outcome
    methods: tuple[str, ...]


class Engine:
    def __init__(
        self,
        model: Model,
        method: Any,
        outputs: Any,
        options: Mapping[str, Any],
        variational: bool = False,
    ) -> None:
        """With `variational`, the state, parameters and outputs are followed by derivatives."""
        self.model, self.outputs, self.variational = model, _names(outputs), variational
        self.options = {name: value for name, value in options.items() if value is not None}
        if not isinstance(method, str) and hasattr(method, "weights"):
            method, self.options["tableau"] = "runge-kutta", method
        self.is_auto = isinstance(method, str) and method == "auto"
        self._methods: dict[str, Method] = {}
        self._kernels: dict[tuple[str, int, bool], Kernel] = {}
        self.method = self._method(self._first_choice() if self.is_auto else method)
        self.network = self.method.network

    def kernel(self, runs: int, method: Method | None = None) -> Kernel:
        method = method or self.method
        is_fitted = isinstance(method, EmbeddedPair) and method.gains_from_fitting(runs)
        key = (method.name, method.lanes(runs), is_fitted)
        if key not in self._kernels:
            own = method.fitted() if is_fitted and isinstance(method, EmbeddedPair) else method
            self._kernels[key] = self._new_kernel(own, key[1])
        return self._kernels[key]

    def _new_kernel(self, method: Method, lanes: int) -> Kernel:
        return Kernel(method, lanes)

    def run(self, call: Call) -> Result:
        x = self.method.initial_state(call.x)
        return self._run(self.method, call if x is call.x else call._replace(x=x))

    def _first_choice(self) -> str:
        dynamics = dynamics_of(self.model, self.outputs, variational=self.variational)
        rates = dynamics.rates
        is_small = dynamics.network.layout.unrolled and len(reachable(rates)) <= _LARGEST_FOR_TAYLOR
        is_smooth = not has_moving_root(rates) and not any(map(rough_operation, rates))
        if is_small and is_smooth:
            return "taylor"
        rtol = self.options.get("rtol")
        least = _TIGHTEST_FOR_ORDER_5[dynamics.network.layout.unrolled]
        return "tsit5" if isinstance(rtol, float) and rtol >= least else "dop853"

    def _method(self, name: str) -> Method:
        if not isinstance(name, str) or name not in self._methods:
            is_switching = self.is_auto and name == "bdf"
            try:
                options = self.options | ({"switching": True} if is_switching else {})
                method = make_method(name, self.model, self.outputs, options, self.variational)
            except ModelError as error:
                if self.is_auto:
                    error.cause = error.cause.replace(f"the method {name}", "the method auto")
                raise
            if self.is_auto and isinstance(method, ExplicitMethod) and not is_switching:
                is_huge = method.network.state_count > _HUGE
                large = _STIFF_STEPS_IF_HUGE if is_huge else _STIFF_STEPS_IF_LARGE
                method.stiff_steps = _STIFF_STEPS if method.network.layout.unrolled else large
            self._methods[name] = method
        return self._methods[name]

    def _run(self, method: Method, call: Call) -> Result:
        outcome = self.kernel(call.runs, method).run(call)
        if outcome.failure is None or not self.is_auto:
            return Result(outcome, (method.name,))
        first_failure = outcome.failure
        statuses = outcome.report[:, STATUS].copy()
        moved = np.zeros(call.runs, dtype=bool)
        failures: list[tuple[int, bytes, bytes]] = []
        methods: list[str] = []
        for (name, status), successor in NEXT_METHOD.items():
            failed = np.flatnonzero((statuses == status) & (name == method.name))
            # Random ties follow a run's number, which only a call's first run can be given.
            for runs in [failed][: len(failed)] if call.key is None else failed[:, None]:
                again = self._run(self._successor(method, successor), _only(call, runs))
                # Only the counters that the two methods share are kept.
                shared = min(outcome.report.shape[1], again.outcome.report.shape[1])
                outcome.values[runs] = again.outcome.values
                outcome.report[runs, :shared] = again.outcome.report[:, :shared]
                if outcome.states is not None and again.outcome.states is not None:
                    outcome = outcome._replace(
                        states=with_rows(outcome.states, runs, again.outcome.states)
                    )
                moved[runs] = True
                methods += again.methods
                if failure := again.outcome.failure:
                    failures.append((int(runs[failure[0]]), *failure[1:]))
        left = np.flatnonzero((statuses != Status.OK) & ~moved)[:1]
        if len(left):
            # The kernel kept the state of its first failure only, which may since have been mended.
            own = first_failure
            if own[0] != left[0]:
                own = self.kernel(call.runs, method).run(_only(call, left)).failure or own
            failures.append((int(left[0]), *own[1:]))
        used = ([] if moved.all() else [method.name]) + methods
        return Result(
            outcome._replace(failure=min(failures, default=None)), tuple(dict.fromkeys(used))
        )

    def _successor(self, method: Method, name: str) -> Method:
        try:
            self.kernel(1, self._method(name))
        except ModelError:
            # Too large for an implicit method: stay explicit, however long it takes.
            assert isinstance(method, ExplicitMethod)
            method.stiff_steps = math.inf
            self._kernels.clear()
            return method
        return self._method(name)


def _only(call: Call, runs: Any) -> Call:
    p, x = (np.ascontiguousarray(v[runs]) if v.ndim > 1 else v for v in (call.p, call.x))
    resumed = None if call.resumed is None else call.resumed[runs]
    first = call.first_run + int(runs[0])
    return call._replace(p=p, x=x, runs=len(runs), first_run=first, resumed=resumed)


def _names(outputs: Any) -> Sequence[str] | None:
    if outputs is None:
        return None
    return [normal_name(str(name)) for name in (outputs if is_list(outputs) else [outputs])]
