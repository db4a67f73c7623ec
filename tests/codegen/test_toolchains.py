import importlib.util
import platform
import sys

import numpy as np
import pytest
from stratified import built, random_keys
from support import sir

from symepi import Model, simulate
from symepi.codegen.toolchain import find_toolchain

ZIG = f"{sys.executable} -m ziglang cc"
needs_zig = pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="no ziglang")
needs_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="not x86-64")
OTHER_METHODS = [("dop853", {}), ("rosenbrock", {}), ("mprk22", {}), ("rk4", {"step": 0.1})]


def results(methods):
    times, betas = np.arange(0, 100.0, 3), np.linspace(0.1, 0.9, 11)
    return [
        simulate(sir(), times, method=method, parameters={"beta": betas}, **options).to_array()
        for method, options in methods
    ]


@pytest.mark.parametrize(
    "methods",
    [
        [("taylor", {}), ("ssa", {"seed": 1})],
        pytest.param([*OTHER_METHODS, ("tau", {"seed": 1})], marks=pytest.mark.exhaustive),
    ],
    ids=["main", "others"],
)
@pytest.mark.parametrize(
    ("variable", "value"),
    [
        pytest.param("CC", ZIG, marks=needs_zig, id="zig"),
        pytest.param("CFLAGS", "-march=x86-64", marks=needs_x86, id="baseline"),
    ],
)
def test_other_toolchains_agree(variable, value, methods, monkeypatch):
    expected = results(methods)
    monkeypatch.setenv(variable, value)
    for result, wanted in zip(results(methods), expected, strict=True):
        np.testing.assert_allclose(result, wanted, rtol=1e-7, atol=1e-8)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("variable", "value"),
    [
        pytest.param("CC", ZIG, marks=needs_zig, id="zig"),
        pytest.param("CFLAGS", "-march=x86-64", marks=needs_x86, id="baseline"),
    ],
)
def test_other_toolchains_draw_the_same_paths_in_strata(variable, value, monkeypatch):
    def paths():
        model = Model(
            strata={"age": 19},
            reactions={
                "infection": "S[a] -> I[a] : S[a] * sum(b, C[a,b] * I[b]) / 1e5",
                "recovery": "I[a] -> : I[a] / 5",
            },
            parameters={"C[age,age]": 0.5 + np.eye(19)},
            initial={"S[age]": 5000, "I[age]": 3},
        )
        methods = {"binomial": {"step": 0.5}, "ssa": {}, "tau": {}}
        return [simulate(model, [30], method=m, seed=1, **own).I for m, own in methods.items()]

    expected = paths()
    monkeypatch.setenv(variable, value)
    np.testing.assert_array_equal(paths(), expected)


@needs_zig
def test_ziglang_is_the_last_resort(monkeypatch, tmp_path):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert " ".join(find_toolchain().compiler) == ZIG


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("variable", "value"),
    [
        pytest.param("CC", ZIG, marks=needs_zig, id="zig"),
        pytest.param("CFLAGS", "-march=x86-64", marks=needs_x86, id="baseline"),
    ],
)
def test_other_toolchains_agree_on_strata(variable, value, monkeypatch):
    def solved():
        model = built(random_keys(0, largest=9), unrolled=False)
        return simulate(model, [5, 200], method="bdf", switching=True).I

    expected = solved()
    monkeypatch.setenv(variable, value)
    np.testing.assert_allclose(solved(), expected, rtol=1e-6, atol=1e-8)
