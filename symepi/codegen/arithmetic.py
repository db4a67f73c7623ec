"""How the operations of a graph are spelt for one type of number."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

_INFIX = {"add": "({} + {})", "sub": "({} - {})", "mul": "({} * {})", "neg": "(-{})"}


@dataclass(frozen=True)
class Arithmetic:
    """An operation is `prefix` + its name, called as a function, unless `spellings` has it.

    `literal` writes a rational, and `widen` makes a value of `type` from a literal or a double.
    """

    type: str
    prefix: str
    widen: str = "{}"
    spellings: Mapping[str, str] = field(default_factory=dict)
    literal: Callable[[Fraction], str] = lambda value: repr(float(value))

    def call(self, op: str, *args: str) -> str:
        if op in self.spellings:
            return self.spellings[op].format(*args)
        return f"{self.prefix}{op}({', '.join(args)})"


DOUBLE = Arithmetic("double", "s_", spellings=_INFIX)
LANES = Arithmetic("vec", "v_", "splat({})", _INFIX)
