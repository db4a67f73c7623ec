"""Run Cython on one generated file. A script, so that it starts without importing symepi."""

import gc
import sys

if __name__ == "__main__":
    gc.disable()
    from Cython.Compiler import Lexicon, Main

    # Generated names are ASCII, and a scanner for all of Unicode takes longer than the rest.
    for kind in ("start", "continuation"):
        setattr(Lexicon, f"unicode_{kind}_ch_any", "_")
        setattr(Lexicon, f"unicode_{kind}_ch_range", "AZaz" if kind == "start" else "09")
    sys.argv.insert(1, "--fast-fail")
    Main.main(command_line=1)
