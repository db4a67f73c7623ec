"""The public SBML suites beside the checkout: their cases, and the checks that they prescribe."""

import csv

import numpy as np
import pytest
from sbml_support import assert_close
from support import SHARED, shared

import symepi
from symepi.formats.sbml import read_sbml
from symepi.formats.sbml.document import read_document
from symepi.language.expression import RESERVED
from symepi.model.model import system_of


def index(suite):
    """The rows of a suite's index; none where the suite is absent."""
    path = SHARED / "corpus" / suite / "index.csv"
    return list(csv.DictReader(path.read_text("utf-8").splitlines())) if path.exists() else []


def folders(suite, *groups):
    """Rows for a suite that has no index."""
    paths = [path for group in groups for path in (SHARED / "corpus" / suite / group).glob("*")]
    return [{"suite": suite, "group": path.parent.name, "id": path.name} for path in sorted(paths)]


def cases(rows, quick=None):
    """Parameters for a test. Given the ids `quick`, all others are marked exhaustive."""
    slow = [pytest.mark.exhaustive] if quick is not None else []
    return [
        pytest.param(row, id=row["id"], marks=[] if row["id"] in (quick or ()) else slow)
        for row in rows
    ]


def by_kernel(model, times, outputs):
    is_random = any(event.random_ties for event in system_of(model).events)
    result = symepi.simulate(model, times, outputs=outputs, seed=1 if is_random else None)
    return {name: result[name].values for name in outputs}


def name_of(id):
    return f"{id}_" if id in RESERVED else id


def _columns(path):
    """The times, and the other columns by heading."""
    headings, *rows = filter(None, csv.reader(path.read_text("utf-8").splitlines()))
    times, *columns = np.array(rows, dtype=float).T
    return times, dict(zip(map(str.strip, headings[1:]), columns, strict=True))


def _settings(folder):
    lines = next(folder.glob("*-settings.txt")).read_text("utf-8").splitlines()
    pairs = (line.partition(":")[::2] for line in lines)
    return {key.strip(): value.replace(",", " ").split() for key, value in pairs}


def model_file(*folder):
    return next(shared("corpus", *folder).glob("*-sbml-*.xml"))


def biomodel_file(row):
    return shared("corpus", row.get("suite", "."), "biomodels", f"{row['id']}.xml")


def biomodel_reference(row):
    return _columns(biomodel_file(row).with_name(f"{row['id']}-amounts.csv"))


def check_biomodel(row, solve=by_kernel):
    times, columns = biomodel_reference(row)
    expected = {name_of(id): column for id, column in columns.items()}
    assert_close(solve(read_sbml(biomodel_file(row)), times, list(expected)), expected, 1e-5)


def check_semantic(row, solve=by_kernel):
    path = model_file(row.get("suite", "sbml-semantic"), row["group"], row["id"])
    settings = _settings(path.parent)
    times, expected = _columns(path.parent / f"{row['id']}-results.csv")
    document = read_document(path)
    species = {s.getId(): s.getCompartment() for s in document.getModel().getListOfSpecies()}
    sizes = {id: species[id] for id in settings["concentration"] if id in species}
    outputs = list(map(name_of, dict.fromkeys([*expected, *sizes.values()])))
    found = solve(read_sbml(path), times, outputs)
    # The suite lists a reaction's rate, and a result its count.
    for id in filter(document.getModel().getReaction, expected):
        later = solve(read_sbml(path), times + 1e-5, outputs)
        found[name_of(id)] = (later[name_of(id)] - found[name_of(id)]) / 1e-5
    relative, absolute = (float(settings[key][0]) for key in ("relative", "absolute"))
    for id, column in expected.items():
        values = found[name_of(id)] / (found[name_of(sizes[id])] if id in sizes else 1)
        np.testing.assert_allclose(values, column, rtol=relative, atol=absolute, err_msg=id)


def dsmts_scores(id, method="ssa", runs=10_000, seed=1, **options):
    """For each variable, the errors of its mean and of its variance, in standard errors.

    The variance's standard error comes from the sample's own fourth moment. The suite assumes a
    normal one, which rejects right answers for its skewed processes.
    """
    path = model_file("dsmts", id)
    times, expected = _columns(path.parent / f"{id}-results.csv")
    variables = _settings(path.parent)["variables"]
    result = symepi.simulate(
        read_sbml(path), times, method=method, outputs=variables, runs=runs, seed=seed, **options
    )
    scores = {}
    for name in variables:
        mean, sd = expected[f"{name}-mean"], expected[f"{name}-sd"]
        deviations = result[name].transpose("run", "time").values - mean
        assert not deviations[:, sd == 0].any(), f"{name} varies where it is certain"
        deviations, sd = deviations[:, sd > 0], sd[sd > 0]
        squares = deviations**2
        scores[name] = (
            np.sqrt(runs) * deviations.mean(axis=0) / sd,
            np.sqrt(runs) * (squares.mean(axis=0) - sd**2) / squares.std(axis=0, ddof=1),
        )
    return scores


def check_dsmts(id, method="ssa", **options):
    for name, (of_mean, of_variance) in dsmts_scores(id, method, **options).items():
        assert (np.abs(of_mean) < 4).all(), f"{name}: Z reaches {np.abs(of_mean).max():.2f}"
        assert (np.abs(of_variance) < 5).all(), f"{name}: Y reaches {np.abs(of_variance).max():.2f}"
