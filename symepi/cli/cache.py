"""`symepi cache`: the compiled kernels on disk."""

from __future__ import annotations

import time
from typing import Annotated

import typer

from symepi.cli.messages import say


def command(
    clear: Annotated[bool, typer.Option("--clear", help="Delete every cached kernel.")] = False,
) -> None:
    """Show or clear the cache of compiled kernels. SYMEPI_CACHE moves it."""
    from symepi.codegen import cache

    entries = sorted(cache.entries(), key=lambda entry: entry.used, reverse=True)
    if clear:
        cache.clear()
        say(f"Kernels removed from {cache.folder()}: {len(entries) - len(cache.entries())}")
        return
    used, most = _size(sum(entry.size for entry in entries)), _size(cache.size_limit())
    print(f"folder   {cache.folder()}\nkernels  {len(entries)}\nsize     {used} of {most}")
    if entries:
        print(f"\n{'last used':16}  {'size':>9}  {'method':14}  entry")
    for entry in entries:
        when = time.strftime("%Y-%m-%d %H:%M", time.localtime(entry.used))
        print(f"{when}  {_size(entry.size):>9}  {entry.method:14}  {entry.path.name}")


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB"
