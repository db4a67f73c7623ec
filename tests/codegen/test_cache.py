import os
import signal
import subprocess
import sys
import time

import pytest
from support import sir

import symepi
from symepi.codegen import cache

# Built without optimisation, since these tests need many builds and no speed.
PROGRAM = """
import sys, symepi
model = symepi.load("sir")
simulator = symepi.Simulator(model, "ssa")
parameters = simulator.parameters
parameters[0] = float(sys.argv[1])
print(simulator([30], parameters, seed=1).tolist(), "jinja2" in sys.modules, "sympy" in sys.modules)
"""


def start(folder, beta=0.3, **variables):
    environment = {**os.environ, "SYMEPI_CACHE": str(folder), "CFLAGS": "-O0", **variables}
    command = [sys.executable, "-c", PROGRAM, str(beta)]
    return subprocess.Popen(
        command, env=environment, text=True, stdout=subprocess.PIPE, start_new_session=True
    )


def finish(process):
    """The result, and whether anything was rendered or derived."""
    output = process.communicate(timeout=600)[0]
    assert process.returncode == 0
    return output.split("]]]")[0], "True" in output


def test_races_kills_and_damage(tmp_path):
    victim = start(tmp_path)
    while not list(tmp_path.glob(".work/*/*.pyx")):
        assert victim.poll() is None
        time.sleep(0.01)
    os.killpg(victim.pid, signal.SIGKILL)
    victim.communicate()
    assert not cache.entries(tmp_path)

    (result,) = {finish(process)[0] for process in [start(tmp_path) for _ in range(16)]}
    (entry,) = cache.entries(tmp_path)
    assert {"symepi_kernel.pyx", "build.log"} < {path.name for path in entry.path.iterdir()}

    other, rendered = finish(start(tmp_path, beta=0.5))
    assert other != result and not rendered and len(cache.entries(tmp_path)) == 1

    os.truncate(entry.path / "symepi_kernel.so", 1000)
    assert finish(start(tmp_path)) == (result, True)

    assert finish(start(tmp_path, CFLAGS="-O0 -DOTHER", SYMEPI_CACHE_MB="0")) == (result, True)
    (newest,) = cache.entries(tmp_path)
    assert newest.path != entry.path


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("mine")
    monkeypatch.setenv("SYMEPI_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setenv("CFLAGS", "-O0")
    with pytest.warns(symepi.SymepiWarning, match="cannot be written"):
        assert symepi.simulate(sir(), [0], method="ssa").S == 990


def test_clearing_spares_other_files(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMEPI_CACHE", str(tmp_path))
    for name in (f"ssa-{'0' * 32}", "my-thesis"):
        (tmp_path / name).mkdir()
    cache.clear()
    assert [path.name for path in tmp_path.iterdir()] == ["my-thesis"]


@pytest.mark.parametrize("compiler", ["/nonexistent", "false"])
def test_no_compiler(compiler, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("SYMEPI_CACHE", str(tmp_path))
    assert symepi.analyze(sir()).r0_value == pytest.approx(3)
    with pytest.raises(symepi.BuildError, match=f"(?s)'{compiler}'.*ziglang"):
        symepi.simulate(sir(), [1])
    assert not cache.entries(tmp_path)


def test_all_who_can_read_the_cache_can_read_its_aliases(tmp_path):
    class Tools:
        def identity(self):
            return "none"

        def build(self, folder):
            (folder / cache.LIBRARY).write_bytes(b"library")

    tmp_path.chmod(0o755)
    library = cache.build(tmp_path, "alias", "ssa", {"kernel.pyx": ""}, Tools())
    assert cache.find(tmp_path, "alias") == library
    for path in (tmp_path / ".aliases" / "alias", library.parent):
        assert path.stat().st_mode & 0o044 == 0o044


def test_each_stage_logs_its_time(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("SYMEPI_CACHE", str(tmp_path))
    monkeypatch.setenv("CFLAGS", "-O0")
    with caplog.at_level("INFO", "symepi.compile"):
        symepi.simulate(sir(), [1], method="euler", step=1)
    assert [record.args[1] for record in caplog.records] == ["lower", "render", "build", "load"]
