"""symepi works with the lowest version that pyproject.toml allows of each dependency."""

import os
import subprocess
import tomllib
import venv

import pytest
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
BOUNDED = [
    *PROJECT["dependencies"],
    *(line for extra in ("bayes", "cc", "cluster", "petab") for line in EXTRAS[extra]),
]
# Between them, these call on every one of those packages.
CHECKS = [
    "tests/cli/test_main.py",
    "tests/language/test_dates.py",
    "tests/language/test_declaration.py",
    "tests/formats/test_results.py",
    "tests/formats/test_stored.py",
    "tests/formats/test_sbml_export.py",
    "tests/analysis/test_r0.py",
    "tests/validated/test_claims.py",
    "tests/reporting/test_plots.py",
    "tests/reporting/test_report.py",
    "tests/simulation/test_cluster.py",
    "tests/codegen/test_toolchains.py",
]


def test_every_dependency_has_a_lower_bound():
    assert [requirement for requirement in BOUNDED if ">=" not in requirement] == []


@pytest.mark.exhaustive
def test_the_lowest_versions(tmp_path):
    """SYMEPI_LOWEST_CHECKS, a list of tests with spaces between, replaces the usual ones."""
    venv.create(tmp_path / "venv", with_pip=True)
    python = tmp_path / "venv" / "bin" / "python"
    pins = [requirement.replace(">=", "==") for requirement in BOUNDED]
    tools = ["pytest", "hypothesis", "setuptools"]
    subprocess.run(
        [python, "-m", "pip", "install", "-q", "--no-compile", *pins, *tools], check=True
    )
    checks = os.environ.get("SYMEPI_LOWEST_CHECKS", "").split() or CHECKS
    environment = os.environ | {"PYTHONPATH": str(ROOT), "SYMEPI_CACHE": str(tmp_path / "cache")}
    command = [python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *checks]
    subprocess.run(command, cwd=ROOT, env=environment, check=True)
