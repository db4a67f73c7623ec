"""SBML Levels 2 and 3, in and out. Importing this package loads libsbml, so import it late."""

from symepi.formats.sbml.reader import read_sbml
from symepi.formats.sbml.writer import sbml_text

__all__ = ["read_sbml", "sbml_text"]
