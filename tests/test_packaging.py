"""An installed symepi does the main job away from the checkout."""

import os
import pickle
import subprocess
import sys

import pytest
from support import ROOT

import symepi

MAIN_JOB = """
import pathlib, symepi
assert pathlib.Path("site").resolve() in pathlib.Path(symepi.__file__).resolve().parents
model = symepi.load("sir")
assert abs(symepi.simulate(model, [7]).S.item() - 946.8235) < 1e-3
symepi.report(model, "sir.html")
assert "<svg" in pathlib.Path("sir.html").read_text(encoding="utf-8")
"""


def pip(command, *arguments):
    options = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([sys.executable, "-m", "pip", command, *options, *arguments], check=True)


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.exhaustive)])
def test_an_installation_does_the_main_job(source, tmp_path):
    if source == "wheel":
        pip("wheel", "--wheel-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    pip("install", "--target", tmp_path / "site", package)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", MAIN_JOB], cwd=tmp_path, env=environment, check=True)


def test_a_function_that_uses_the_package_can_be_sent_to_a_worker():
    cloudpickle = pytest.importorskip("cloudpickle")
    assert pickle.loads(cloudpickle.dumps(lambda: symepi.load("sir")))().name == "SIR"
