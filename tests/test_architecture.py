import ast
import importlib

import pytest
from support import ROOT

import symepi

# A package imports only from earlier rows.
LAYERS = [
    {"_version", "errors"},
    {"model", "catalog"},
    {"formats"},
    {"analysis"},
    {"codegen"},
    {"ode", "stochastic"},
    {"simulation"},
    {"validated"},
    {"rare"},
    {"report"},
    {"cli"},
    {"__main__"},
]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for module in modules:
            if module.split(".")[0] == "symepi":
                yield (*module.split("."), "the whole package")[1]


def test_imports_flow_one_way():
    wrong = []
    for path in (ROOT / "symepi").rglob("*.py"):
        own = path.relative_to(ROOT / "symepi").parts[0].removesuffix(".py")
        if own != "__init__":
            wrong += [
                f"{path.relative_to(ROOT)} imports {other}"
                for other in imported_packages(path)
                if other != own and RANK.get(other, len(LAYERS)) >= RANK[own]
            ]
    assert wrong == []


@pytest.mark.parametrize("name", [name for name in symepi.__all__ if name != "__version__"])
def test_every_public_name_is_documented(name):
    assert getattr(symepi, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


def test_the_report_package_does_not_hide_the_function():
    importlib.import_module("symepi.report.plots")
    assert callable(symepi.report)
