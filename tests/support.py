"""Models and data that several tests use."""

import json
from pathlib import Path

import pytest

import symepi

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
REFERENCE = ROOT / "tests" / "reference"


def shared(*parts):
    """A path in the public material beside the checkout; skips the test where that is absent."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"{'/'.join(parts)} is not beside the checkout")
    return path


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text(encoding="utf-8"))


def sir(**changes):
    keys = {
        "reactions": {"infection": "S -> I : beta*S*I/N", "recovery": "I -> R : gamma*I"},
        "parameters": {"beta": 0.3, "gamma": 0.1, "N": 1000},
        "initial": {"S": 990, "I": 10, "R": 0},
    }
    return symepi.Model(**keys | changes)
