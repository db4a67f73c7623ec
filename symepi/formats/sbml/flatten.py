"""Turn a model of the `comp` package, with its submodels and other files, into one of core SBML."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import libsbml

from symepi.errors import ModelError, Place, shorten

# Submodels multiply: ten levels of ten hold 1e10 copies.
ELEMENTS, DEPTH = 200_000, 30


def flattened(document: Any, path: Path, parse: Callable[[Path], Any]) -> Any:
    """The same document. `parse` reads the other files, which libsbml gets only as its copies."""
    comp = document.getModel().getPlugin("comp")
    if comp is None or not comp.getNumSubmodels():
        return document
    files = _Files(parse, {path.resolve(): document})
    files.size(document.getModel(), path.resolve(), 0)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    with tempfile.TemporaryDirectory() as folder:
        files.copy_to(Path(folder))
        document.setLocationURI(Path(folder, "main.xml").as_uri())
        document.getErrorLog().clearLog()
        status = document.convert(options)
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        errors = [document.getError(k) for k in range(document.getNumErrors())]
        detail = errors[-1].getMessage().strip().splitlines()[-1].strip() if errors else ""
        place = Place(file=str(path), line=errors[-1].getLine() if errors else None)
        raise ModelError(f"the submodels cannot be joined. {shorten(detail, 300)}", place)
    return document


class _Files:
    def __init__(self, parse: Callable[[Path], Any], documents: dict[Path, Any]) -> None:
        self.parse, self.documents = parse, documents
        self.sizes: dict[tuple[Path, str], int] = {}
        # The file that each external definition in use refers to.
        self.sources: dict[tuple[Path, str], Path] = {}

    def size(self, model: Any, path: Path, depth: int) -> int:
        """The elements of a model once it is flat."""
        comp, total = model.getPlugin("comp"), model.getListOfAllElements().getSize()
        for submodel in comp.getListOfSubmodels() if comp else ():
            place = Place(("submodel", submodel.getId()), file=str(path), line=submodel.getLine())
            total += self._size_of(submodel.getModelRef(), path, depth + 1, place)
            if total > ELEMENTS:
                cause = f"the submodels hold more than the limit of {ELEMENTS:,} elements"
                raise ModelError(cause, place)
        return int(total)

    def _size_of(self, id_: str, path: Path, depth: int, place: Place) -> int:
        if depth > DEPTH:
            cause = f"the submodels contain themselves, or nest past the limit of {DEPTH} levels"
            raise ModelError(cause, place)
        if (path, id_) not in self.sizes:
            document = self.documents[path]
            comp, main = document.getPlugin("comp"), document.getModel()
            model = main if id_ in ("", main.getId()) else comp and comp.getModelDefinition(id_)
            if model:
                size = self.size(model, path, depth)
            elif external := comp and comp.getExternalModelDefinition(id_):
                other = self.sources[path, id_] = self._source(external.getSource(), path, place)
                size = self._size_of(external.getModelRef(), other, depth + 1, place)
            else:
                raise ModelError(f"there is no model '{shorten(id_)}'", place)
            self.sizes[path, id_] = size
        return self.sizes[path, id_]

    def _source(self, source: str, path: Path, place: Place) -> Path:
        parts = urlsplit(source)
        other = (path.parent / unquote(parts.path)).resolve()
        if parts.scheme not in ("", "file") or parts.netloc or not other.is_file():
            cause = f"the model '{shorten(source)}' is not a file here"
            raise ModelError(cause, place, "Put it beside this one, and name it in comp:source.")
        if other not in self.documents:
            self.documents[other] = self.parse(other)
        return other

    def copy_to(self, folder: Path) -> None:
        names = {path: f"{k}.xml" for k, path in enumerate(self.documents)}
        for path, document in self.documents.items():
            comp = document.getPlugin("comp")
            for id_ in (
                [e.getId() for e in comp.getListOfExternalModelDefinitions()] if comp else ()
            ):
                if (path, id_) in self.sources:
                    comp.getExternalModelDefinition(id_).setSource(names[self.sources[path, id_]])
                else:
                    comp.removeExternalModelDefinition(id_)
        for path in set(self.sources.values()):
            libsbml.writeSBMLToFile(self.documents[path], str(folder / names[path]))
