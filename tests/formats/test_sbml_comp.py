"""Submodels, in one file or several, and delays and ties on their way out and back."""

import math

import pytest
from sbml_support import by_roadrunner, decay, saved

import symepi
from symepi.formats.sbml import read_sbml, sbml_text

HEAD = (
    '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" '
    'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true">'
)


def using(*models):
    parts = (f'<comp:submodel comp:id="s{k}" comp:modelRef="{m}"/>' for k, m in enumerate(models))
    return f"<comp:listOfSubmodels>{''.join(parts)}</comp:listOfSubmodels>"


def external(source):
    return (
        f'{HEAD}<model id="top">{using("part", "part")}</model>'
        "<comp:listOfExternalModelDefinitions>"
        f'<comp:externalModelDefinition comp:id="part" comp:source="{source}"/>'
        "</comp:listOfExternalModelDefinitions></sbml>"
    )


def nested(references):
    models = "".join(
        f'<comp:modelDefinition id="{id}">{using(*inner) if inner else ""}</comp:modelDefinition>'
        for id, inner in references.items()
    )
    listed = f"<comp:listOfModelDefinitions>{models}</comp:listOfModelDefinitions>"
    return f'{HEAD}<model id="top">{using("m0")}</model>{listed}</sbml>'


def test_a_submodel_is_read_from_the_file_beside(tmp_path):
    part = decay()
    part.model.setId("decay")
    (tmp_path / "a part.xml").write_text(part.text())
    found = symepi.simulate(read_sbml(saved(tmp_path, external("a%20part.xml"))), [2])
    assert found["s0__A"].item() == found["s1__A"].item() == pytest.approx(10 / math.e)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (external("absent.xml"), "is not a file here"),
        (external("urn:models:part"), "is not a file here"),
        (external("model.xml"), "contain themselves"),
        (nested({"m0": ["m1"], "m1": ["m0"]}), "contain themselves"),
        (nested({"m0": ["other"]}), "no model 'other'"),
        (nested({f"m{k}": [f"m{k + 1}"] * 10 for k in range(10)} | {"m10": []}), "limit of"),
    ],
    ids=["absent", "elsewhere", "own file", "circle", "unknown", "too many"],
)
def test_submodels_that_cannot_be_had_are_refused(text, cause, tmp_path):
    with pytest.raises(symepi.ModelError, match=cause):
        read_sbml(saved(tmp_path, text))


def test_a_delay_is_exported():
    event = {"when": "X < 5", "delay": "X / 2", "set": {"X": "2 * X"}, "reads_at_trigger": True}
    model = symepi.Model(reactions={"r": "X -> : X"}, initial={"X": 10}, events={"e": event})
    found = by_roadrunner(sbml_text(model), [0, 3.5], ["X"])["X"][-1]
    assert found == pytest.approx(10 * math.exp(-(1 - math.log(2))), rel=1e-6)


@pytest.mark.parametrize("priority", [1, "X"])
@pytest.mark.parametrize("random", [False, True])
def test_the_rule_for_ties_survives_export(priority, random, tmp_path):
    event = {"at": 1, "set": {"X": 1}, "priority": priority, "random_ties": random}
    model = symepi.Model(parameters={"X": 2}, events={"a": event, "b": event})
    symepi.save(read_sbml(saved(tmp_path, sbml_text(model))), tmp_path / "back.toml")
    assert (tmp_path / "back.toml").read_text().count("random_ties") == 2 * random
