"""One pass over the XML, for what libsbml must not be given, or would misread in silence."""

from __future__ import annotations

import itertools
import re
from typing import NoReturn
from xml.parsers import expat

from symepi.errors import ModelError, Place, shorten

# libsbml recurses in C, on the nesting of elements and on the length of a sum.
XML_NESTING = 1_000
FORMULA_DEPTH = 10_000
# It also takes time in the square of the length of a piecewise.
PIECES = 20_000

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DECORATIVE_PACKAGES = ("layout", "render", "groups")
_LEVEL_2_LAYOUT = "http://projects.eml.org/bcb/sbml/"
_CN = "http://www.w3.org/1998/Math/MathML cn"
_SEP = "<sep/>"
_INTEGER = r"[-+]?[0-9]+"
_DECIMAL = r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)"
_NUMBER_FORMS = {
    "integer": _INTEGER,
    "real": rf"{_DECIMAL}([eE]{_INTEGER})?|[-+]?INF|NaN",
    "e-notation": rf"{_DECIMAL}\s*{_SEP}\s*{_INTEGER}",
    "rational": rf"{_INTEGER}\s*{_SEP}\s*{_INTEGER}",
}
# libsbml holds an integer in 32 bits, too few for the population of the world.
_LONG_INTEGER = re.compile(r"""type\s*=\s*["']integer["'](?=[^<>]{0,200}>\s*[-+]?[0-9]{10})""")


def screened(text: str, file: str) -> str:
    """The text without notes, drawings and packages that it does not require, on the same lines."""
    content = _LONG_INTEGER.sub('type="real"', text).encode(errors="replace")
    screen = _Screen(file)
    try:
        screen.parser.Parse(content, True)
    except expat.ExpatError as error:
        cause = f"not well-formed XML: {expat.ErrorString(error.code)}"
        screen.fail(cause, "Correct the file, or export it again.")
    edges = [0, *screen.cuts, len(content)]
    parts = [content[first:last] for first, last in itertools.pairwise(edges)]
    parts[1::2] = [b"\n" * part.count(b"\n") for part in parts[1::2]]
    return b"".join(parts).decode()


class _Screen:
    def __init__(self, file: str) -> None:
        self.file = file
        # For each open element, its name, its count of children and the depth of the deepest.
        self.open: list[tuple[str, int, int]] = []
        self.annotations = 0
        self.optional: set[str] = set()
        # The offsets where cuts start and end, in turn, and the depth within the open one.
        self.cuts: list[int] = []
        self.cut_depth = 0
        self.number_type = ""
        self.number: list[str] = []
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.StartDoctypeDeclHandler = self.doctype

    def fail(self, cause: str, remedy: str = "") -> NoReturn:
        place = Place(file=self.file, line=self.parser.CurrentLineNumber)
        raise ModelError(cause, place, remedy) from None

    def doctype(self, name: str, system: str | None, public: str | None, has_subset: int) -> None:
        if has_subset or system or public:
            cause = "a DOCTYPE can declare XML entities, which are not expanded"
            self.fail(cause, "SBML needs neither: remove the DOCTYPE.")

    def close_cut(self) -> None:
        if len(self.cuts) % 2 and not self.cut_depth:
            self.cuts.append(self.parser.CurrentByteIndex)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.close_cut()
        namespace, _, name = tag.rpartition(" ")
        if len(self.open) + self.cut_depth >= XML_NESTING:
            self.fail(f"the XML is nested deeper than the limit of {XML_NESTING:,} levels")
        if not self.open:
            self.root(name, attributes)
        elif self.cut_depth or name == "notes" or self.is_passed_over(namespace):
            self.cuts += [] if self.cut_depth else [self.parser.CurrentByteIndex]
            self.cut_depth += 1
            return
        elif not self.annotations:
            for used in (namespace, *(key.rpartition(" ")[0] for key in attributes)):
                self.check_package(used)
            if tag == _CN:
                self.number_type, self.number = attributes.get("type", "real"), []
                self.parser.CharacterDataHandler = self.number.append
            elif self.number_type:
                self.number.append(f"<{name}/>")
        self.open.append((name, 0, 0))
        self.annotations += name in ("annotation", "annotation-xml")

    def end(self, tag: str) -> None:
        if self.cut_depth:
            self.cut_depth -= 1
            return
        self.close_cut()
        name = tag.rpartition(" ")[2]
        self.annotations -= name in ("annotation", "annotation-xml")
        if tag == _CN and self.number_type:
            self.check_number()
        _, children, depth = self.open.pop()
        depth += children if name == "apply" else 1
        parent, siblings, deepest = self.open[-1] if self.open else ("", 0, 0)
        if depth > FORMULA_DEPTH or (parent == "apply" and siblings > FORMULA_DEPTH):
            cause = f"an operator has more than the limit of {FORMULA_DEPTH:,} arguments"
            self.fail(cause, "Move parts of the formula to assignment rules.")
        if parent == "piecewise" and siblings >= PIECES:
            cause = f"a piecewise has more than the limit of {PIECES:,} pieces"
            self.fail(cause, "Write it as a time table in a TOML model.")
        if self.open:
            self.open[-1] = parent, siblings + 1, max(deepest, depth)

    def check_number(self) -> None:
        """libsbml stops at the first character that it cannot read, and so takes 0,5 for 0."""
        text, kind = "".join(self.number).strip(), self.number_type
        if not re.fullmatch(_NUMBER_FORMS.get(kind, "(?!)"), text):
            cause = f"'{shorten(text)}' is not a number of the type '{shorten(kind)}'"
            self.fail(cause, "Write decimals with a point and no separator, as in <cn>0.5</cn>.")
        self.number_type, self.parser.CharacterDataHandler = "", None

    def root(self, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            self.fail(f"not an SBML file: it starts with <{shorten(name)}>, not <sbml>")
        if attributes.get("level", "").strip() == "1":
            self.fail("SBML Level 1 is not supported", "Convert the file to Level 2 or 3.")
        for key, value in attributes.items():
            if key.endswith(" required") and value.strip() in ("false", "0"):
                self.optional.add(key.rpartition(" ")[0])

    def check_package(self, namespace: str) -> None:
        match = _PACKAGE.fullmatch(namespace)
        if match and match[1] != "comp" and not self.is_passed_over(namespace):
            self.fail(f"the SBML {match[1]} package is not supported", "Use core SBML only.")

    def is_passed_over(self, namespace: str) -> bool:
        if match := _PACKAGE.fullmatch(namespace):
            is_optional = namespace in self.optional and match[1] != "comp"
            return is_optional or match[1] in _DECORATIVE_PACKAGES
        return namespace.startswith(_LEVEL_2_LAYOUT)
