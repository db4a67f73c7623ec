"""Label any sampler's draws as ArviZ's groups."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray

from symepi._version import __version__
from symepi.inference.derived import given_values
from symepi.inference.diagnostics import summary
from symepi.inference.problem import Cells, Problem
from symepi.language.dates import dates_at
from symepi.language.system import Floats
from symepi.model.model import start_of
from symepi.simulation.dataset import dimensions_of


def assemble(
    problem: Problem,
    values: Floats,
    statistics: Mapping[str, Any],
    seed: int,
    attributes: Mapping[str, Any],
) -> xarray.DataTree:
    """`values[chain, draw, name]`, and statistics of each [chain, draw]."""
    system, rows = start_of(problem.model).system, values.reshape(-1, values.shape[-1])
    lead = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    shape, cells = (*values.shape[:2], -1), problem.cells
    table = summary([entry.label for entry in problem.entries], values)
    taken = {*system.strata, *cells.observations.tolist(), *(e.name for e in problem.entries)}
    own = {_fresh(name, taken): numbers for name, numbers in lead.items()}
    groups = {
        "posterior": _values(problem, values, own),
        "sample_stats": xarray.Dataset({k: (list(lead), v) for k, v in statistics.items()}, lead),
        "log_likelihood": _by_cell(cells, problem.pointwise(rows).reshape(shape), own),
        "posterior_predictive": _by_cell(cells, problem.draw(rows, seed).reshape(shape), own),
        "observed_data": _by_cell(cells, cells.values, {}),
        "summary": table,
    }
    tree = xarray.DataTree.from_dict(groups)
    tree.attrs = {**attributes, "seed": seed if seed < 2**63 else str(seed), "version": __version__}
    tree.attrs["r_hat"] = float(table["r_hat"].values.max())
    tree.attrs |= {key: float(table[key].values.min()) for key in ("ess_bulk", "ess_tail")}
    tree.attrs["divergences"] = int(np.sum(statistics.get("diverging", 0)))
    return tree


def _fresh(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _values(problem: Problem, values: Floats, lead: dict[str, Any]) -> xarray.Dataset:
    """Each name whole, with the model's values in the entries that were not estimated."""
    layout = start_of(problem.model).layout
    system, variables, coordinates = layout.system, {}, dict(lead)
    for name, held in given_values(problem.model, problem.entries, values).items():
        labels = (np.asarray(axis.labels) for axis in system.axes(name))
        axes = dict(zip(dimensions_of(system, name), labels, strict=True))
        if name in layout.tables:
            knots = _fresh(f"{name}_time", {*system.quantities, *system.strata})
            axes = {knots: layout.tables[name].times, **axes}
        whole = np.zeros((*values.shape[:2], *map(len, axes.values())))
        positions = layout.blocks[name].positions
        whole.reshape(*values.shape[:2], -1)[
            ..., slice(None) if positions is None else positions
        ] = held
        variables[name] = ((*lead, *axes), whole)
        coordinates |= axes
    return xarray.Dataset(variables, coordinates)


def _by_cell(cells: Cells, numbers: Floats, lead: dict[str, Any]) -> xarray.Dataset:
    """Only cells with data, as ArviZ needs. Plain series with the same times share `time`."""
    names = list(dict.fromkeys(cells.observations.tolist()))
    picks = [np.flatnonzero(cells.observations == name) for name in names]
    is_shared = all(np.array_equal(cells.times[pick], cells.times[picks[0]]) for pick in picks)
    is_shared &= not any(cells.groups)
    variables, coordinates, taken = {}, dict(lead), set(names)
    for name, pick in zip(names, picks, strict=True):
        prefix = "" if is_shared else f"{name}_"
        along = _fresh("time" if is_shared else f"{name}_cell", taken)
        variables[name] = ((*lead, along), numbers[..., pick])
        notes = {"time": cells.times[pick]}
        notes |= {"date": dates_at(cells.origin, cells.times[pick])} if cells.origin else {}
        notes |= {"group": cells.groups[pick]} if any(cells.groups[pick]) else {}
        coordinates |= {_fresh(prefix + key, taken): (along, note) for key, note in notes.items()}
    return xarray.Dataset(variables, coordinates)


def predictions(posterior: xarray.DataTree, cells: Cells) -> Floats:
    """The simulated data, as [draw, cell]."""
    sizes = posterior["sample_stats"].sizes
    drawn = np.empty((sizes["chain"] * sizes["draw"], len(cells.values)))
    for name, variable in posterior["posterior_predictive"].data_vars.items():
        drawn[:, cells.observations == name] = variable.values.reshape(len(drawn), -1)
    return drawn


def draws_table(posterior: xarray.DataTree) -> xarray.Dataset:
    """The values along `run`, with the chain and the draw of each beside it."""
    values = posterior["posterior"].to_dataset()
    lead = next(iter(values.data_vars.values())).dims[:2]
    table = values.stack(run=lead).reset_index("run").transpose("run", ...)
    return table.assign_coords(run=np.arange(table.sizes["run"]))
