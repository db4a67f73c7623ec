import numpy as np
import pytest
import sbml_suites as suites
from scipy.integrate import solve_ivp
from stratified import built, random_keys

import symepi

HIRES = [
    "-1.71*y0 + 0.43*y1 + 8.32*y2 + 0.0007",
    "1.71*y0 - 8.75*y1",
    "-10.03*y2 + 0.43*y3 + 0.035*y4",
    "8.32*y1 + 1.71*y2 - 1.12*y3",
    "-1.745*y4 + 0.43*y5 + 0.43*y6",
    "-280*y5*y7 + 0.69*y3 + 1.71*y4 - 0.43*y5 + 0.69*y6",
    "280*y5*y7 - 1.81*y6",
    "-280*y5*y7 + 1.81*y6",
]
ROBERTSON = ["-0.04*y0 + 1e4*y1*y2", "0.04*y0 - 1e4*y1*y2 - 3e7*y1**2", "3e7*y1**2"]
CLASSICS = {
    "Robertson": (ROBERTSON, [1, 0, 0], np.logspace(-4, 8, 13)),
    "HIRES": (HIRES, [1, 0, 0, 0, 0, 0, 0, 0.0057], np.array([1, 5, 50, 321.8122])),
    "van der Pol": (["y1", "1000*(1 - y0**2)*y1 - y0"], [2, 0], np.array([500.0, 1000, 2000])),
}


@pytest.mark.parametrize("name", CLASSICS)
def test_stiff_classics_agree_with_radau(name):
    slopes, start, times = CLASSICS[name]
    names = [f"y{k}" for k in range(len(start))]
    model = symepi.Model(
        equations=dict(zip(names, slopes, strict=True)),
        initial=dict(zip(names, start, strict=True)),
    )
    field = eval(f"lambda {', '.join(names)}: [{', '.join(slopes)}]")
    expected = solve_ivp(
        lambda t, y: field(*y), (0, times[-1]), start, "Radau", times, rtol=1e-9, atol=1e-14
    ).y
    for switching in (False, True):
        result = symepi.simulate(model, times, method="bdf", atol=1e-14, switching=switching)
        np.testing.assert_allclose(result.to_array(), expected, rtol=2e-6, atol=1e-12)
        assert result.attrs["factorizations"] < result.attrs["steps"] / 3


def test_a_run_switches_to_implicit_steps_and_back():
    """y follows cos(t) exactly, however fast it relaxes. It is stiff from t = 100 to 110."""
    model = symepi.Model(
        equations={"y": "-k*(y - cos(t)) - sin(t)"},
        parameters={"k": {"times": [0, 100, 110], "values": [1, 1e7, 1]}},
        initial={"y": 1},
    )
    options = {"method": "bdf", "switching": True, "atol": 1e-8}
    counts = [
        symepi.simulate(model, [t], **options).attrs["implicit_steps"] for t in (99, 110, 150, 400)
    ]
    assert 0 == counts[0] < counts[1] and counts[2] == counts[3] < 1000
    times = np.linspace(0, 400, 1001)
    result = symepi.simulate(model, times, **options)
    np.testing.assert_allclose(result.y, np.cos(times), atol=2e-7)
    assert result.attrs["steps"] < 10_000


def test_auto_finds_a_stratified_model_stiff():
    keys = random_keys(3, largest=6)
    axes = next(key for key in keys["define"] if key.startswith("people"))[6:]
    keys["reactions"]["fast"] = f"I{axes} -> R{axes} : 1e4*I{axes}"
    keys["reactions"]["relapse"] = f"R{axes} -> I{axes} : 1e4*R{axes}"
    model, times = built(keys, unrolled=False), [0.5, 2, 6]
    result = symepi.simulate(model, times, rtol=1e-7)
    assert result.attrs["method"] == "bdf" and result.attrs["steps"] < 2000
    expected = symepi.simulate(model, times, method="tsit5", rtol=1e-9)
    for name in model.compartments:
        np.testing.assert_allclose(result[name], expected[name], rtol=2e-6)


@pytest.mark.parametrize("row", suites.cases(suites.index("biomodels"), quick=()))
def test_biomodels(row):
    def solve(model, times, outputs):
        result = symepi.simulate(model, times, method="bdf", outputs=outputs)
        return {name: result[name].values for name in outputs}

    suites.check_biomodel(row, solve)
