"""Turn a file into a libsbml document whose mathematics was read in full, or refuse it."""

from __future__ import annotations

import codecs
import re
from pathlib import Path
from typing import Any

import libsbml

from symepi.errors import ModelError, Place, shorten
from symepi.formats.sbml.flatten import flattened
from symepi.formats.sbml.screen import screened
from symepi.language import limits
from symepi.language.decoding import read_file

_DECLARATION = re.compile(r"\A\s*(<\?xml\s[^>]*\?>)?")
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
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
    *range(20401, 20422),  # unit definitions
    *range(99401, 99408),  # model history
}
_HARMLESS_DETAIL = re.compile(
    r"attribute '(constant|fast|reversible)' is missing"
    r"|<(max|min|rem|quotient|implies)> is not valid in SBML Level"
    r"|(Attribute|Element) '(name|metaid|sboTerm|\w*[uU]nits|notes|annotation)' is not part"
    r"|The L3 package '\w+' cannot be used in this document"
    r"|Attribute '(\w+:)?required' is not part"
)


def read_document(path: Path) -> Any:
    return flattened(_parsed(path), path, _parsed)


def _parsed(path: Path) -> Any:
    text = read_file(path, limits.FILE_BYTES, _declared_code_page(path))
    # The text is now Unicode, whatever it declared. Lines keep their numbers.
    declaration = '<?xml version="1.0" encoding="UTF-8"?>'
    text = _DECLARATION.sub(lambda old: declaration + "\n" * old[0].count("\n"), text)
    document = libsbml.readSBMLFromString(screened(text, str(path)))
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


def _declared_code_page(path: Path) -> str | None:
    """Editors leave a declared UTF-8 or UTF-16 in place, so there the bytes decide."""
    try:
        # A pipe can be read only once.
        if not path.is_file():
            return None
        with path.open("rb") as file:
            declared = _ENCODING.match(file.read(200))
        name = codecs.lookup(declared[1].decode()).name if declared else "ascii"
    except (OSError, ValueError, LookupError):
        return None
    return None if name.startswith(("utf", "ascii")) else name


def _is_harmless(error: Any) -> bool:
    return bool(
        error.getSeverity() < libsbml.LIBSBML_SEV_ERROR
        or error.getErrorId() in _HARMLESS_ERRORS
        or error.getCategory() in _HARMLESS_CATEGORIES
        or error.getPackage() not in ("core", "", "l3v2extendedmath")
        or _HARMLESS_DETAIL.search(error.getMessage())
    )
