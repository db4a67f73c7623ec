"""A posterior as the argument `parameters` of a run: a sweep with a run for each draw."""

from __future__ import annotations

from typing import Any

import numpy as np

from symepi.errors import ModelError, Place
from symepi.language.system import Floats
from symepi.language.values import read_floats
from symepi.model.model import Model, start_of


def split_posterior(model: Model, given: Any) -> tuple[Any, dict[str, Any], dict[str, Floats]]:
    """The parameters, the initial values, and the values of tables as [run, time, strata].

    A posterior is ArviZ's tree of groups, or its group of that name. Runs go chain by chain.
    Anything else is taken for parameters as it is.
    """
    given = given["posterior"] if "posterior" in getattr(given, "children", ()) else given
    variables = getattr(given, "data_vars", {})
    if not variables or not all(map(_has_draws, variables.values())):
        return given, {}, {}
    parameters: dict[str, Any] = {}
    initial: dict[str, Any] = {}
    layout, tables = start_of(model).layout, {}
    for name, variable in variables.items():
        rows = variable.stack({" run": variable.dims[:2]}, create_index=False).transpose(
            " run", ...
        )
        if name not in layout.tables:
            (initial if name in model.compartments else parameters)[name] = rows
            continue
        table, place = layout.tables[name], Place(("parameters", name))
        if rows.shape[1:] != table.values.shape or (rows[rows.dims[1]] != table.times).any():
            raise ModelError("the posterior is that of a table with other times or strata", place)
        tables[name] = read_floats(np.asarray(rows), place)
    return parameters, initial, tables


def _has_draws(variable: Any) -> bool:
    return [str(name).rstrip("_") for name in variable.dims[:2]] == ["chain", "draw"]
