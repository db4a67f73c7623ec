"""How a model and an analysis show themselves in Jupyter. Neither needs a compiler."""

from __future__ import annotations

from collections.abc import Iterable

from symepi.analysis.api import Analysis, analyze
from symepi.model.model import Model
from symepi.reporting.case import Case, Options
from symepi.reporting.document import Block, Items, Paragraph, attempt, say
from symepi.reporting.findings import findings_of_analysis
from symepi.reporting.markup import Html
from symepi.reporting.render import fill
from symepi.reporting.sections import definition, equilibria, reproduction


def model_html(model: Model) -> str:
    case = Case(analyze(model), Options())
    parts = (
        *(definition.overview, definition.reactions),
        *(definition.differential_equations, definition.values),
    )
    described = [say("{}", model.description)] if model.description else []
    return _fragment(model.name, described, (attempt("Not shown", part(case)) for part in parts))


def analysis_html(analysis: Analysis) -> str:
    case = Case(analysis, Options())
    parts = (
        attempt("No R0 is given", reproduction.derivation(case)),
        attempt("The equilibria are not listed", equilibria.listed(case)),
    )
    title = f"Analysis of {analysis.model.name}" if analysis.model.name else "Analysis"
    return _fragment(title, map(Paragraph, findings_of_analysis(case)), parts)


def _fragment(title: str, opening: Iterable[Block], parts: Iterable[Items]) -> str:
    blocks = [*opening, *(item for part in parts for item in part if isinstance(item, Block))]
    return fill("notebook.html.j2", Html(), title=title, blocks=blocks)
