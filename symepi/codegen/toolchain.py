"""Find a C compiler, and build a kernel's files into a library with it."""

from __future__ import annotations

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from symepi.codegen.render import MODULE
from symepi.errors import BuildError

LIBRARY = f"{MODULE}.so"
LOG = "build.log"
# Unrolling the loops over states and lanes gives the speed of -O3 in less time to build.
# Without contraction a run rounds alike whatever the number of lanes; kernels ask for each FMA.
FLAGS = (
    "-O2",
    "-fpeel-loops",
    "-fno-math-errno",
    "-ffp-contract=off",
    "-fno-strict-aliasing",
    "-fwrapv",
)
NATIVE = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
_REMEDY = (
    "Install gcc or clang, or a compiler as a wheel with `pip install ziglang`; "
    "or point the variable CC at one."
)


@dataclass(frozen=True)
class Toolchain:
    compiler: tuple[str, ...]
    flags: tuple[str, ...]

    def identity(self) -> str:
        """Everything outside the source that shapes the library."""
        program = Path(shutil.which(self.compiler[0]) or self.compiler[0])
        stamps = [_stamp(program), _stamp(_package_file("Cython"))]
        if "ziglang" in self.compiler:
            stamps.append(_stamp(_package_file("ziglang")))
        abi = sysconfig.get_config_var("SOABI")
        return repr((self.compiler, self.flags, stamps, abi, _processor()))

    def build(self, folder: Path) -> None:
        """Compile the files in `folder`, and leave the library and the log there."""
        script = Path(__file__).with_name("cython_script.py")
        translate = [sys.executable, "-P", str(script), f"{MODULE}.pyx"]
        _run(translate, folder, "Cython could not translate the kernel", "")
        headers = {sysconfig.get_path(kind) for kind in ("include", "platinclude")}
        linking = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        command = [*self.compiler, *self.flags, "-shared", "-fPIC", "-DNDEBUG", "-g0", *linking]
        command += [f"-I{path}" for path in sorted(headers)]
        command += [f"{MODULE}.c", "-o", LIBRARY, "-lm"]
        failure = f"the C compiler '{shlex.join(self.compiler)}' could not build the kernel"
        _run(command, folder, failure, f"{_REMEDY} Python's own headers are needed too.")
        if not (folder / LIBRARY).exists():
            raise BuildError(failure, remedy=_REMEDY)
        (folder / f"{MODULE}.c").unlink()


def find_toolchain(extra_flags: tuple[str, ...] = ()) -> Toolchain:
    """`CC` picks the compiler, and `CFLAGS` adds to the flags."""
    try:
        chosen, own_flags = (shlex.split(os.environ.get(name, "")) for name in ("CC", "CFLAGS"))
    except ValueError as error:
        raise BuildError(f"CC or CFLAGS cannot be read: {error}") from None
    if chosen:
        program = shutil.which(chosen[0])
        if program is None:
            raise BuildError(f"the C compiler '{chosen[0]}' (from CC) was not found", None, _REMEDY)
        chosen[0] = os.path.abspath(program) if os.sep in chosen[0] else chosen[0]
    else:
        chosen = [name for name in ("cc", "gcc", "clang") if shutil.which(name)][:1]
    if not chosen:
        if importlib.util.find_spec("ziglang") is None:
            raise BuildError("no C compiler was found (cc, gcc, clang or ziglang)", None, _REMEDY)
        chosen = [sys.executable, "-m", "ziglang", "cc"]
    targeted = any(flag.startswith(("-march=", "-mcpu=")) for flag in own_flags)
    native = () if targeted else (NATIVE,)
    return Toolchain(tuple(chosen), (*FLAGS, *native, *own_flags, *extra_flags))


def _run(command: list[str], folder: Path, failure: str, remedy: str) -> None:
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise BuildError(f"{failure}: {error.strerror}", remedy=remedy) from None
    with (folder / LOG).open("a", encoding="utf-8") as log:
        log.write(f"$ {shlex.join(command)}\n{done.stdout}\n")
    if done.returncode:
        output = "\n".join(done.stdout.strip().splitlines()[-25:])
        raise BuildError(f"{failure} (exit {done.returncode})\n{output}".strip(), remedy=remedy)


def _package_file(name: str) -> Path:
    spec = importlib.util.find_spec(name)
    return Path(spec.origin if spec and spec.origin else name)


def _stamp(path: Path) -> tuple[str, int, int] | None:
    """Tells one version of a program from another without the cost of running it."""
    try:
        status = path.stat()
    except OSError:
        return None
    return str(path.resolve()), status.st_size, status.st_mtime_ns


@cache
def _processor() -> str:
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as lines:
            first = next(iter(lines.read(16384).split("\n\n")))
    except OSError:
        return f"{platform.machine()} {platform.node()}"
    telling = ("model name", "flags", "Features", "CPU part")
    return " ".join(line for line in first.splitlines() if line.startswith(telling))
