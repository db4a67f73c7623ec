"""Read and check the files of a PEtab problem with the `petab` library."""

from __future__ import annotations

import contextlib
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import petab.v1 as petab
import yaml
from petab.v1.models.sbml_model import SbmlModel

from symepi.errors import ModelError, Place, listing, shorten
from symepi.formats.sbml.document import read_document
from symepi.language import limits
from symepi.language.decoding import read_file, suggest_file
from symepi.language.distributions import Family
from symepi.language.priors import Prior, check_mass
from symepi.model.uncertain import UncertainValue

LOG_OF_BASE = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}


@dataclass(frozen=True)
class Tables:
    """`document` is libsbml's, from the file `sbml`. The others are DataFrames."""

    sbml: Path
    document: Any
    conditions: Any
    observables: Any
    measurements: Any
    parameters: Any


def read_tables(path: Path) -> Tables:
    with _blaming(path):
        keys = yaml.safe_load(read_file(path, limits.MODEL_FILE_BYTES))
        if not isinstance(keys, dict) or "format_version" not in keys:
            raise ValueError("this is not the YAML file of a PEtab problem")
        if str(keys["format_version"]).split(".")[0] != "1":
            raise ValueError(f"only version 1 of PEtab is read, not {keys['format_version']}")
        if keys.get("extensions"):
            raise ValueError(f"the extension {listing(keys['extensions'])} is not supported")
        files = keys["problems"][0]
        if len(keys["problems"]) != 1 or len(files["sbml_files"]) != 1:
            raise ValueError("a problem with several models is not supported")
        document = read_document(sbml := path.parent / files["sbml_files"][0])
        conditions = _joined(path, files["condition_files"], petab.get_condition_df)
        observables = _joined(path, files["observable_files"], petab.get_observable_df)
        measurements = _joined(path, files["measurement_files"], petab.get_measurement_df)
        parameters = _joined(path, keys["parameter_file"], petab.get_parameter_df)
        model = SbmlModel(sbml_document=document, model_id="model")
        petab.check_observable_df(observables)
        observables["noiseFormula"] = [_noise_formula(*row) for row in observables.iterrows()]
        petab.check_condition_df(conditions, model, observables)
        petab.check_measurement_df(measurements, observables)
        petab.assert_measurement_conditions_present_in_condition_table(measurements, conditions)
        petab.check_parameter_df(parameters, model, observables, measurements, conditions)
    return Tables(sbml, document, conditions, observables, measurements, parameters)


def _noise_formula(id_: str, row: Any) -> str:
    """It may name its own observable, which the library would take for a missing parameter."""
    mean = f"({row['observableFormula']})"
    return re.sub(rf"\b{re.escape(id_)}\b", lambda _: mean, str(row["noiseFormula"]))


def _joined(problem: Path, names: str | list[str], read: Any) -> Any:
    frames = []
    for name in [names] if isinstance(names, str) else names:
        if not (path := problem.parent / name).is_file():
            raise ModelError("there is no such file", Place(file=str(path)), suggest_file(path))
        with _blaming(path):
            frames.append(read(path))
    return petab.concat_tables(frames)


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        # What pandas has to say to the library is nothing that a user could act on.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            yield
    except (AssertionError, LookupError, TypeError, ValueError, yaml.YAMLError) as error:
        cause = f"the key {error} is missing" if isinstance(error, KeyError) else str(error)
        raise ModelError(shorten(cause, 400), Place(file=str(path))) from None


def cell(row: Any, column: str, default: Any = None) -> Any:
    """A number where the cell holds one, else its text."""
    value = row.get(column)
    if petab.is_empty(value) or not str(value).strip():
        return default
    value = petab.to_float_if_float(value.strip() if isinstance(value, str) else value)
    return default if value != value else value


def estimated(parameters: Any) -> Iterator[UncertainValue]:
    for position, (name, row) in enumerate(parameters.iterrows()):
        if cell(row, "estimate"):
            prior = _prior(row, Place(("parameters", name)))
            value = cell(row, "nominalValue")
            value = float(prior.quantile(0.5)) if value is None else value
            yield UncertainValue(
                name, name, "parameters", position, 0, value, prior.low, prior.high, prior
            )


def _log_laplace(stats: Any, mean: float, scale: float) -> Any:
    return stats.loglaplace(1 / scale, scale=math.exp(mean))


class _LogLaplace(Prior):
    """PEtab has this family, and model files do not."""

    record = Family(
        {},
        _log_laplace,
        falloff=lambda x, mean, scale: -abs(math.log(x) - mean) / scale - math.log(x),
        slope=lambda x, mean, scale: (math.copysign(1 / scale, mean - math.log(x)) - 1) / x,
    )


def _prior(row: Any, place: Place) -> Prior:
    """The objective prior, as a density of the value itself. By default it is even on its scale."""
    low, high = cell(row, "lowerBound"), cell(row, "upperBound")
    kind = cell(row, "objectivePriorType", "parameterScaleUniform")
    factor = LOG_OF_BASE.get(cell(row, "parameterScale")) if "Scale" in kind else None
    factor = 1.0 if kind.startswith("log") else factor
    family = kind.removeprefix("parameterScale").removeprefix("log").lower()
    given = cell(row, "objectivePriorParameters")
    if given is None and family != "uniform":
        raise ModelError(f"the prior {kind} needs objectivePriorParameters", place)
    numbers = tuple(float(x) * (factor or 1) for x in given.split(";")) if given else (low, high)
    if family == "uniform":
        first, last = map(math.exp, numbers) if factor and given else numbers
        low, high = numbers = max(low, first), min(high, last)
    if not low < high or (family == "uniform" and math.isinf(high - low)):
        raise ModelError("an estimated value needs finite bounds with room between them", place)
    kind = _LogLaplace if factor and family == "laplace" else Prior
    prior = kind("log" * bool(factor) + family, numbers, max(low, 0.0) if factor else low, high)
    check_mass(prior, place)
    return prior
