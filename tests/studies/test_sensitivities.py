"""Forward sensitivities against closed forms and differences."""

import numpy as np
import pytest

import symepi

TIMES = np.array([0.0, 1, 4, 9])
DECAY = symepi.Model(
    reactions={"recovery": "I -> R : gamma * I"},
    define={"prevalence": "I / (I + R)"},
    parameters={"days": 4, "gamma": "1 / days", "N": 100, "share": 0.25, "day": 5},
    initial={"I": 10, "R": "N - I"},
    events={"screening": {"at": "day", "set": {"I": "(1 - share) * I", "R": "R + share * I"}}},
)
OUTPUTS = ["I", "R", "prevalence", "recovery"]
LEFT = np.exp(-TIMES / 4) * np.where(TIMES > 5, 0.75, 1)


def of_decay(**options):
    return symepi.sensitivities(DECAY, TIMES, outputs=OUTPUTS, **options)


def test_parameters_ties_events_and_outputs():
    found = of_decay(by=["days", "gamma", "N", "share", "I"])
    expected = {
        ("I", "gamma"): -10 * TIMES * LEFT,
        ("I", "days"): 10 * TIMES * LEFT / 16,
        ("I", "share"): -10 * LEFT / 0.75 * (TIMES > 5),
        ("I", "I"): LEFT,
        ("R", "I"): -LEFT,
        ("R", "N"): np.ones(4),
        ("prevalence", "N"): -10 * LEFT / 100**2,
        ("recovery", "I"): 1 - LEFT - 0.25 * np.exp(-5 / 4) * (TIMES > 5),
    }
    for (output, by), values in expected.items():
        assert found[output].sel(by=by).values == pytest.approx(values, rel=1e-6, abs=1e-10)
    assert "by_differences" not in found.attrs


def test_a_given_value_is_no_longer_tied():
    found = of_decay(by="I", initial={"R": 50})
    assert found["R"].values[0] == pytest.approx(1 - LEFT, abs=1e-7)


def test_relative_sensitivities_and_the_default_values():
    found = of_decay(relative=True)
    assert list(found["by"]) == ["days", "N", "share", "day"]
    assert found["I"].sel(by="days").values == pytest.approx(10 * TIMES * LEFT / 4, rel=1e-6)


def test_the_time_of_an_event():
    found = of_decay(by="day")
    assert found.attrs["by_differences"] == "day"
    expected = 10 * 0.25 * np.exp(-5 / 4) / 4 * (TIMES > 5)
    assert found["recovery"].values[0] == pytest.approx(expected, rel=1e-5, abs=1e-7)
    with pytest.warns(symepi.SymepiWarning, match="at t = 5 an output jumps"):
        at_the_jump = symepi.sensitivities(DECAY, [5], by="day", outputs=OUTPUTS)
    assert np.isnan(at_the_jump["I"].item())


def test_a_threshold_on_the_state():
    model = symepi.Model(
        reactions={"growth": "-> I : (r if I < 2 else 0.1) * I"},
        parameters={"r": 0.5},
        initial={"I": 1},
    )
    exact = 2 * np.exp(0.1 * (5 - np.log(2) / 0.5)) * 0.1 * np.log(2) / 0.5**2
    assert symepi.sensitivities(model, [5])["I"].item() == pytest.approx(exact, rel=1e-4)


@pytest.mark.exhaustive
def test_a_stiff_model_with_looped_strata():
    rates = np.resize([0.1, 1e7], 200)
    model = symepi.Model(
        strata={"group": 200, "origin": 3},
        reactions={"arrival": "-> X[g] : sum(h, Y[h]) / 3", "leaving": "X[g] -> : k[g] * X[g]"},
        parameters={"k[group]": rates.tolist()},
        initial={"X[group]": 0, "Y[origin]": 1},
    )
    found = symepi.sensitivities(model, [3], by=["k[0]", "Y[2]"], outputs="X")
    assert found.attrs["method"] == "bdf"
    filled = -np.expm1(-3 * rates) / rates
    assert found["X"].sel(by="Y[2]").values[0] == pytest.approx(filled / 3, rel=1e-5, abs=1e-10)
    by_rate = np.eye(200)[0] * (3 * np.exp(-0.3) - filled[0]) / 0.1
    assert found["X"].sel(by="k[0]").values[0] == pytest.approx(by_rate, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "gama"}, "Did you mean 'gamma'"),
        ({"by": []}, "at least one"),
        ({"by": "I[3]"}, "no entry"),
        ({"parameters": {"days": [1, 2]}}, "is a sweep"),
        ({"method": "ssa"}, "Use auto, dop853 or rosenbrock"),
        ({"rtol": "tight"}, "rtol"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(symepi.ModelError, match=message):
        of_decay(**options)
