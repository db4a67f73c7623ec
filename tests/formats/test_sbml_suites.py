"""The public suites. Each model costs a kernel, so most run only under `-m exhaustive`."""

import pytest
import sbml_suites as suites
from sbml_support import assert_close, by_roadrunner, by_scipy

import symepi
from symepi.formats.sbml import read_sbml, sbml_text

BIOMODELS = suites.index("biomodels")
_MORE = ("BIOMD0000000016", "BIOMD0000000122", "BIOMD0000000872") if BIOMODELS else ()
BIOMODELS += [{"suite": "sbml-more", "id": id} for id in _MORE]
SEMANTIC = suites.index("sbml-semantic")
# The index files the comp package as unsupported.
COMPOSED = [row for row in SEMANTIC if row["refusal_reason"] == "comp package"]
MORE = COMPOSED + suites.folders("sbml-more", "comp", "event-delay", "event-order")


def group(*names):
    return [row for row in SEMANTIC if row["group"] in names and row not in COMPOSED]


@pytest.mark.parametrize("row", suites.cases(BIOMODELS, {"BIOMD0000000955"}))
def test_biomodel(row):
    suites.check_biomodel(row)


@pytest.mark.parametrize("row", suites.cases(group("core", "events") + MORE, {"00744", "00978"}))
def test_semantic_case(row):
    suites.check_semantic(row)


@pytest.mark.parametrize("row", suites.cases(suites.index("dsmts"), {"00032"}))
def test_stochastic_case(row):
    suites.check_dsmts(row["id"])


@pytest.mark.parametrize("row", suites.cases(group("core")))
def test_semantic_case_is_imported_right(row):
    suites.check_semantic(row, by_scipy)


@pytest.mark.parametrize("row", suites.cases(BIOMODELS))
def test_biomodel_survives_import_and_export(row):
    times, expected = suites.biomodel_reference(row)
    expected = {suites.name_of(id): column for id, column in expected.items()}
    text = sbml_text(read_sbml(suites.biomodel_file(row)))
    assert_close(by_roadrunner(text, times, list(expected)), expected, 1e-5)


@pytest.mark.parametrize("row", suites.cases(group("unsupported")))
def test_unsupported_case_is_refused_by_name(row):
    with pytest.raises(symepi.ModelError) as caught:
        read_sbml(suites.model_file("sbml-semantic", "unsupported", row["id"]))
    assert f"{row['refusal_reason']} is not supported" in caught.value.cause
    assert caught.value.place.line
