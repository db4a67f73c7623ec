"""symepi.sensitivities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symepi._version import __version__
from symepi.codegen.kernel import Call
from symepi.codegen.method import whole_number
from symepi.errors import ModelError, Place
from symepi.model.model import Model, system_of
from symepi.model.overrides import resolve
from symepi.simulation.arguments import read_start, read_times
from symepi.simulation.dataset import labelled
from symepi.simulation.derivatives import Derivatives
from symepi.simulation.late_start import warn_of_late_start
from symepi.simulation.simulate import ATOL, RTOL, given_tolerances

if TYPE_CHECKING:
    import xarray


def sensitivities(
    model: Model,
    times: Any,
    *,
    by: Sequence[str] | str | None = None,
    relative: bool = False,
    method: str = "auto",
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | str | None = None,
    start: float = 0,
    rtol: float = RTOL,
    atol: float = ATOL,
    threads: int | None = None,
) -> xarray.Dataset:
    """The derivatives of the outputs at `times`, from the model's variational equations.

    `by` names parameters, compartments for their initial values, or entries such as "C[old,old]";
    by default every parameter with a value of its own. Whatever is tied to a value moves with it.
    The Dataset is like that of `simulate`, with a first dimension `by`. With `relative`, each
    derivative is multiplied by the value that it is taken by.

    A value that shifts a jump, such as the time of an event, is differentiated by extrapolated
    differences instead, and listed in the attribute `by_differences`.
    """
    setting = resolve(model, parameters, initial)
    if setting.runs is not None:
        name = next(iter(setting.swept))
        cause = f"sensitivities are taken at one set of values, but '{name}' is a sweep"
        raise ModelError(cause, remedy="Make one call for each set.")
    if not isinstance(relative, bool | np.bool_):
        raise ModelError("expected True or False", Place(("relative",)))
    start = read_start(start, origin := system_of(model).origin)
    times = read_times(times, start, origin)
    threads = None if threads is None else whole_number(threads, "threads")
    derivatives = Derivatives(setting.model, by, method, outputs, given_tolerances(rtol, atol))
    p, x = setting.vectors(start)
    warn_of_late_start(setting.model, p, x, start, initial is not None, stacklevel=2)
    found = derivatives(Call(times, p, x, 1, start, threads=threads), setting.given)
    slopes = found.slopes[0] * (found.at[0, :, None, None] if relative else 1.0)

    network = derivatives.network
    system, dimension = network.system, "by"
    while dimension in (*system.quantities, *system.counts, *system.reactions, *system.strata):
        dimension += "_"
    labels = np.array(derivatives.labels)
    attributes = {"method": ", ".join(found.methods), "rtol": float(rtol), "atol": float(atol)}
    attributes |= {"relative": int(relative), "version": __version__}
    if found.by_differences is not None:
        attributes["by_differences"] = ", ".join(labels[found.by_differences])
    coordinates = {dimension: labels, "time": times}
    return labelled(system, network.outputs, slopes, coordinates, attributes)
