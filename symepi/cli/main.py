"""The entry point: finds the command, and turns every failure into a message and an exit code."""

from __future__ import annotations

import importlib
import importlib.util
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from symepi._version import __version__
from symepi.cli.messages import say
from symepi.errors import ModelError, SymepiError

# Each is a module of this package with a function `command`.
COMMANDS = (
    *("models", "analyze", "report", "simulate", "compare", "sensitivity", "enclose"),
    *("extinction", "fit", "sample", "steps", "generate", "convert", "cache"),
)
_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    status = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:
        # Already reported; Python would complain again about what it cannot flush at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            status = _dispatch(list(arguments) or ["--help"])
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        return 0
    except Exception as error:
        if os.environ.get("SYMEPI_DEBUG"):
            raise
        say(f"error: {_explain(error)}")
        return _BAD_INPUT if isinstance(error, ModelError) else _FAILED
    return status


def _explain(error: Exception) -> str:
    if isinstance(error, SymepiError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory\nAsk for fewer runs, times or outputs."
    return (
        f"symepi failed unexpectedly ({type(error).__name__}: {error})\n"
        "This is a fault in symepi. Set SYMEPI_DEBUG=1 to see where."
    )


def _dispatch(arguments: list[str]) -> int:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    # Importing only the command that was asked for keeps the start short.
    for name in arguments[:1] if arguments[0] in COMMANDS else COMMANDS:
        if importlib.util.find_spec(f"symepi.cli.{name}"):
            app.command(name)(importlib.import_module(f"symepi.cli.{name}").command)
    try:
        typer.main.get_command(app).main(_with_all_scenarios(arguments), prog_name="symepi")
    except SystemExit as stop:
        # A reader that has had enough, such as `head`, is no failure.
        return 0 if isinstance(stop.__context__, BrokenPipeError) else int(stop.code or 0)
    return 0


def _with_all_scenarios(arguments: list[str]) -> list[str]:
    """Typer has no option whose value may be left out."""
    pairs = zip(arguments, [*arguments[1:], "-"], strict=True)
    return [f"{a}=" if a == "--scenarios" and after.startswith("-") else a for a, after in pairs]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"symepi {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Write an epidemic model once; get its analysis and fast compiled simulators."""
