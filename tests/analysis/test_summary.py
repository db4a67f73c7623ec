"""The whole analysis, as data and on the command line, for built-in and published models."""

import json

import pytest
from support import shared

import symepi
from symepi.analysis.text import text_of
from symepi.catalog import catalog_files
from symepi.cli.main import run

exhaustive = pytest.mark.exhaustive

# Each worked by hand from the model's equations and values.
PUBLISHED = {
    249: 17 * (365 / 21) / (365 / 21 + 1 / 50),
    683: 1.5 * (1 / 0.1) / 0.2,
    708: 2e-8 * 50000 / (0.00034246 + 0.0004),
    709: 1.8e-8 * 50000 / (0.00034246 + 0.0004),
    726: 1.58e-7 * (3e6 * 1.08 / (0.08 * 1.17)) * 2.4 / (6.17 * 1.08),
    875: 3.43e-8 * (10 / 0.03) * 0.5 * 480 / 3,
    887: 0.003 * (0.001 * 10 / 0.012 + 0.011) / (0.033 * 0.03),
    963: 2.5,
    974: 0.833 / (0.125 + 0.006),
}
OTHERS = (294, 713, 715, 717, 874, 892, 950, 955, 957, 958, 962, 967, 969, 972, 977, 978, 981, 982)


def published(number):
    return symepi.load(shared("corpus", "biomodels", f"BIOMD{number:010}.xml"))


@pytest.mark.filterwarnings("ignore::symepi.SymepiWarning")
@pytest.mark.parametrize("number", [*PUBLISHED, *OTHERS, 984, 991])
def test_published_models_have_an_r0_with_no_hint(number):
    analysis = symepi.analyze(published(number))
    assert analysis.r0_conditions[-1].verdict == "holds"
    if number in PUBLISHED:
        assert analysis.r0_value == pytest.approx(PUBLISHED[number], rel=1e-9)


def test_a_host_that_lives_on_the_infection_has_no_r0():
    with pytest.raises(symepi.ModelError, match="without the infection x dies out"):
        _ = symepi.analyze(published(663)).r0_value


@exhaustive
@pytest.mark.parametrize("name", [*catalog_files(), *PUBLISHED, *OTHERS, 663, 984, 991])
def test_every_summary_is_json_and_text(name):
    model = symepi.load(name) if isinstance(name, str) else published(name)
    summary = json.loads(json.dumps(symepi.analyze(model).to_dict(), allow_nan=False))
    assert "R0" in text_of(summary)
    assert "failed" not in text_of(summary)


def test_a_part_that_does_not_apply_spoils_nothing_else():
    decay = symepi.Model(reactions={"pair": "2 X -> Y : X**2"}, initial={"X": 9, "Y": 0})
    summary = symepi.analyze(decay).to_dict()
    assert "passes an infection on" in summary["r0"]["unavailable"]
    assert summary["conservation_laws"] == [{"weights": {"X": 1, "Y": 2}, "total": 9}]
    assert summary["equilibria"][0]["state"] == {"X": 0, "Y": 4.5}
    assert "R0: none, since no compartment" in text_of(summary)


def test_the_command_prints_text(capsys):
    assert run(["analyze", "siv"]) == 0
    text = capsys.readouterr().out
    for line in ("= 0.79889\n", "Backward, at beta", "fold point at 3.56527", "Q = 0.776975"):
        assert line in text


def test_the_command_prints_json_and_takes_hints(capsys):
    hints = ["--set", "beta=0.4", "--infected", "I", "--disease-free", "S=N/2"]
    assert run(["analyze", "sir", "--json", *hints]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["r0"], summary["r0_value"]) == ("beta/(2*gamma)", pytest.approx(2))


def test_the_command_refuses_a_misspelt_name(capsys):
    assert run(["analyze", "sir", "--infected", "i"]) == 2
    assert "Did you mean 'I'?" in capsys.readouterr().err
