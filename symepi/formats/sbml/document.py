"""Turn a file into a libsbml document whose mathematics was read in full, or refuse it."""

from __future__ import annotations

import codecs
import re
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

import libsbml

from symepi.errors import ModelError, Place, shorten
from symepi.model import limits

# libsbml recurses in C, on the nesting of elements and on the length of a sum.
XML_NESTING = 1_000
FORMULA_ELEMENTS = 20_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
_DECLARATION = re.compile(r"\A[\s\ufeff]*(<\?xml\s[^>]*\?>)?")
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DECORATIVE_PACKAGES = ("layout", "render", "groups")
_HARMLESS_CATEGORIES = (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_SBO_CONSISTENCY)
_HARMLESS_ERRORS = {
    libsbml.IncorrectOrderInModel,
    libsbml.IncorrectOrderInReaction,
    libsbml.IncorrectOrderInKineticLaw,
    libsbml.IncorrectOrderInEvent,
    libsbml.IncorrectOrderInConstraint,
    libsbml.EmptyListElement,
    libsbml.EmptyListInReaction,
    libsbml.EmptyListInKineticLaw,
    libsbml.InvalidSBOTermSyntax,
    libsbml.InvalidMetaidSyntax,
    libsbml.InvalidUnitIdSyntax,
    libsbml.RequiredPackagePresent,
    libsbml.UnrequiredPackagePresent,
    *range(10401, 10405),  # annotations
    *range(10801, 10806),  # notes
    *range(20401, 20422),  # unit definitions
    *range(99401, 99408),  # model history
}
_HARMLESS_DETAIL = re.compile(
    r"attribute '(constant|fast|reversible)' is missing"
    rf"|Package ({'|'.join(_DECORATIVE_PACKAGES)}) "
    r"|(Attribute|Element) '(name|metaid|sboTerm|\w*[uU]nits|notes|annotation)' is not part"
)


def read_document(path: Path) -> Any:
    text = _decoded(_content(path))
    # The text is now Unicode, whatever it declared. Lines keep their numbers.
    declaration = '<?xml version="1.0" encoding="UTF-8"?>'
    text = _DECLARATION.sub(lambda old: declaration + "\n" * old[0].count("\n"), text)
    _Screen(str(path)).run(text)
    document = libsbml.readSBMLFromString(text)
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if not _is_harmless(error):
            lines = [line.strip() for line in error.getMessage().splitlines() if line.strip()]
            detail = "" if lines[-1].startswith("Reference:") else f". {shorten(lines[-1], 300)}"
            raise ModelError(
                f"not valid SBML: {error.getShortMessage()}{detail}",
                Place(file=str(path), line=error.getLine()),
                "Correct the file, or export it again.",
            )
    if document.getModel() is None:
        raise ModelError("the SBML file holds no <model>", Place(file=str(path)))
    return document


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}", Place(file=str(path))) from None
    if len(content) > limits.FILE_BYTES:
        cause = f"the file is larger than the limit of {limits.FILE_BYTES // 2**20} MB"
        raise ModelError(cause, Place(file=str(path)))
    return content


def _decoded(content: bytes) -> str:
    """Ids and numbers are ASCII, so a wrong code page can spoil a description and nothing else."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    declared = _ENCODING.match(content)
    for encoding in ("utf-8", declared[1].decode() if declared else "utf-8"):
        try:
            if b"<sbml".decode(encoding) == "<sbml":
                return content.decode(encoding)
        except (ValueError, LookupError):
            continue
    return content.decode("cp1252", errors="replace")


def _is_harmless(error: Any) -> bool:
    return bool(
        error.getSeverity() < libsbml.LIBSBML_SEV_ERROR
        or error.getErrorId() in _HARMLESS_ERRORS
        or error.getCategory() in _HARMLESS_CATEGORIES
        or error.getPackage() not in ("core", "", "l3v2extendedmath")
        or _HARMLESS_DETAIL.search(error.getMessage())
    )


class _Screen:
    """One pass over the XML, for what libsbml must not be given or would pass over."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.open: list[str] = []
        self.remarks = 0
        self.formula_elements = 0
        self.optional: set[str] = set()
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.StartDoctypeDeclHandler = self.doctype

    def run(self, text: str) -> None:
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = f"not well-formed XML: {expat.ErrorString(error.code)}"
            self.fail(cause, "Correct the file, or export it again.")

    def fail(self, cause: str, remedy: str = "") -> NoReturn:
        place = Place(file=self.file, line=self.parser.CurrentLineNumber)
        raise ModelError(cause, place, remedy) from None

    def doctype(self, name: str, system: str | None, public: str | None, has_subset: int) -> None:
        if has_subset or system or public:
            cause = "a DOCTYPE can declare XML entities, which are not expanded"
            self.fail(cause, "SBML needs neither: remove the DOCTYPE.")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if not self.open:
            self.root(name, attributes)
        elif not self.remarks:
            for used in (namespace, *(key.rpartition(" ")[0] for key in attributes)):
                self.check_package(used)
        self.open.append(name)
        self.remarks += name in ("annotation", "notes")
        if len(self.open) > XML_NESTING:
            self.fail(f"the XML is nested deeper than the limit of {XML_NESTING:,} levels")
        if self.formula_elements or name == "math":
            self.formula_elements += 1
            if self.formula_elements > FORMULA_ELEMENTS:
                cause = f"a formula has more than the limit of {FORMULA_ELEMENTS:,} elements"
                self.fail(cause, "Move parts of it to assignment rules.")

    def end(self, tag: str) -> None:
        name = self.open.pop()
        self.remarks -= name in ("annotation", "notes")
        if name == "math" and name not in self.open:
            self.formula_elements = 0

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
        if match is None or match[1] in _DECORATIVE_PACKAGES:
            return
        # fbc calls itself optional, but its models have bounds in place of rates.
        if namespace not in self.optional or match[1] == "fbc":
            remedy = "Flatten the model first." if match[1] == "comp" else "Use core SBML only."
            self.fail(f"the SBML {match[1]} package is not supported", remedy)
