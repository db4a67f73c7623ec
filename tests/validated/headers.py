"""The engine's headers, compiled on their own, and perhaps with one term cut out."""

import ctypes
import shutil
import subprocess

import pytest
from support import ROOT


def library(folder, source, header, dropped=""):
    if not shutil.which("cc"):
        pytest.skip("cc is not installed")
    shutil.copytree(ROOT / "templates" / "support" / "validated", folder, dirs_exist_ok=True)
    text = (folder / header).read_text("utf-8")
    assert not dropped or text.count(dropped) == 1
    (folder / header).write_text(text.replace(dropped, ""), "utf-8")
    (folder / "test.c").write_text(source)
    flags = ["-O1", "-ffp-contract=off", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "test.c", "-o", "test.so", "-lm"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "test.so"))
