import json
import os
import subprocess
import sys

import pytest
from support import ROOT, sir

import symepi
from symepi.simulation.generate import generate, generated_files

USE = """
import json, sys
sys.modules["symepi"] = None
from simulator import simulate
print(json.dumps(simulate([10, 30], parameters={"beta": 0.5}, runs=3, seed=7)[:, :, 1].tolist()))
"""


def test_a_generated_kernel_builds_and_runs_without_symepi(tmp_path):
    generate(sir(), "ssa", tmp_path)
    build = [sys.executable, "setup.py", "build_ext", "--inplace"]
    subprocess.run(
        build, cwd=tmp_path, check=True, capture_output=True, env=os.environ | {"CFLAGS": "-O0"}
    )
    printed = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path)
    expected = symepi.simulate(
        sir(), [10, 30], method="ssa", parameters={"beta": 0.5}, runs=3, seed=7
    )
    assert json.loads(printed) == expected.I.values.tolist()


def test_names_stay_out_of_the_code():
    model = symepi.Model(
        name='"""\nimport intruder',
        strata={"intruder_age": ["'; intruder #", "b"]},
        reactions={"intruder_flow": "intruder_x[a] -> : intruder_k*intruder_x[a]"},
        parameters={"intruder_k": 1},
        initial={"intruder_x[intruder_age]": 1},
    )
    files = generated_files(model, "ssa")
    assert [name for name, text in files.items() if "intruder" in text] == ["model.json"]


def test_other_files_are_not_overwritten(tmp_path):
    (tmp_path / "setup.py").write_text("mine")
    with pytest.raises(symepi.ModelError, match=r"overwrite setup\.py"):
        generate(sir(), "ssa", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("name", ["sir.taylor", "siv.ssa", "seir-age.dop853", "seircv.nsfd"])
def test_the_readable_kernels_are_current(name):
    """`make generated` writes them again."""
    model, method = name.split(".")
    options = {"step": 1} if method == "nsfd" else {}
    source = generated_files(symepi.load(model), method, **options)["symepi_kernel.pyx"]
    path = ROOT / "generated" / f"{name}.pyx"
    if os.environ.get("SYMEPI_REGENERATE"):
        path.write_text(source, encoding="utf-8")
    assert path.read_text(encoding="utf-8") == source
