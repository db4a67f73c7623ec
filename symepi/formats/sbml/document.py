"""Turn a file into a libsbml document whose mathematics was read in full, or refuse it."""

from __future__ import annotations

import codecs
import re
from pathlib import Path
from typing import Any

import libsbml

from symepi.errors import ModelError, Place, shorten
from symepi.formats.sbml.screen import screened
from symepi.model import limits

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
)


def read_document(path: Path) -> Any:
    text = _decoded(_content(path))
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
