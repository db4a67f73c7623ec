import ast
import pkgutil
import re

import pytest
from support import ROOT

import symepi

# A package imports only from earlier rows.
LAYERS = [
    {"_version", "_former_homes", "errors"},
    {"language"},
    {"ir"},
    {"model", "catalog"},
    {"formats"},
    {"analysis"},
    {"codegen"},
    {"ode", "stochastic"},
    {"simulation"},
    {"validated", "rare", "studies"},
    {"inference"},
    {"reporting"},
    {"cli"},
    {"__main__"},
]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer}


def imported_packages(path):
    source = path.read_text(encoding="utf-8")
    # The table of former homes is read by pickle alone.
    imports_by_name = "import_module(" in source and path.stem != "_former_homes"
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
        elif imports_by_name and isinstance(node, ast.Constant):
            modules = re.findall(r"^symepi\.[\w.]+$", str(node.value))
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


def test_no_submodule_bears_a_public_name():
    assert {module.name for module in pkgutil.iter_modules(symepi.__path__)}.isdisjoint(
        symepi.__all__
    )
