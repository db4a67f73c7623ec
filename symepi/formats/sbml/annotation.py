"""What a model file says and SBML cannot, kept in an annotation that other tools pass over."""

from __future__ import annotations

import json
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import libsbml

_NAMESPACE = "urn:symepi:sbml:1"


def annotate(element: Element, keys: dict[str, Any]) -> None:
    """Call this before the element gains other children. Empty values are left out."""
    values = {key: json.dumps(value) for key, value in keys.items() if value}
    if values:
        SubElement(SubElement(element, "annotation"), "symepi", {"xmlns": _NAMESPACE, **values})


def annotated(element: Any, key: str) -> Any:
    """The value that `annotate` gave the key, or None."""
    annotation = element.getAnnotation() if element.isSetAnnotation() else None
    for position in range(annotation.getNumChildren() if annotation is not None else 0):
        assert annotation is not None
        child = annotation.getChild(position)
        if child.getURI() == _NAMESPACE and child.hasAttr(key):
            try:
                return json.loads(child.getAttrValue(key))
            except (ValueError, RecursionError):
                return None
    return None


def publications(model: Any) -> str:
    """The addresses of the papers that a model's standard annotation names."""
    return ", ".join(
        term.getResourceURI(k)
        for term in model.getCVTerms() or ()
        if term.getBiologicalQualifierType() == libsbml.BQB_IS_DESCRIBED_BY
        or term.getModelQualifierType() == libsbml.BQM_IS_DESCRIBED_BY
        for k in range(term.getNumResources())
    )
