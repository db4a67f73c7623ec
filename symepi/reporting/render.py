"""Turn a report's content into HTML, Markdown, LaTeX or JSON."""

from __future__ import annotations

import io
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jinja2

from symepi.codegen.render import TEMPLATES
from symepi.reporting.document import Document, Note, Picture, plain_text
from symepi.reporting.markup import Html, Latex, Markdown, Markup, Raw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".html", ".htm", ".md", ".tex", ".json")
_FONTS = "'DejaVu Sans', Verdana, sans-serif"


@dataclass(frozen=True)
class Rendered:
    """`figures` are the files that the text refers to, by their names within its folder."""

    text: str
    figures: dict[str, bytes] = field(default_factory=dict)


def render(document: Document, suffix: str, folder: str = "figures") -> Rendered:
    if suffix == ".json":
        return Rendered(json.dumps(_data(document), indent=2, ensure_ascii=False) + "\n")
    figures: dict[str, bytes] = {}

    def file_of(picture: Picture, k: int) -> Raw:
        kind = "pdf" if suffix == ".tex" else "svg"
        name = f"{picture.name}{f'-{k + 1}' * (len(picture.panels) > 1)}.{kind}"
        figures[name] = _saved(picture.panels[k], kind)
        return Raw(f"{folder}/{name}")

    name, markup = {".md": ("md", Markdown()), ".tex": ("tex", Latex())}.get(
        suffix, ("html", Html())
    )
    return Rendered(fill(f"report.{name}.j2", markup, document=document, file_of=file_of), figures)


def fill(template: str, markup: Markup, **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES / "report"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=markup.write,
    )
    environment.globals |= {"markup": markup, "inline_svg": _inline_svg, "raw": Raw}
    environment.globals["kind"] = lambda block: type(block).__name__.lower()
    return environment.get_template(template).render(context)


def _saved(figure: Figure, kind: str) -> bytes:
    from symepi.reporting.figures.charts import look

    buffer = io.BytesIO()
    # With no date, the same report gives the same bytes.
    undated = {"CreationDate": None} if kind == "pdf" else {"Date": None}
    with look():
        figure.savefig(buffer, format=kind, metadata=undated)
    if kind == "pdf":
        return buffer.getvalue()
    return re.sub("<[^>]*>", lambda tag: _lean(tag[0]), buffer.getvalue().decode()).encode()


def _lean(tag: str) -> str:
    """Hundredths of a point are enough, and a reader may lack matplotlib's font."""
    tag = re.sub(r"(?<= d=\")[^\"]*", lambda d: re.sub(r"(\.\d\d)\d+|(?<=\s)\s+", r"\1", d[0]), tag)
    return re.sub(r"'DejaVu Sans'[^;\"]*", _FONTS, tag)


def _inline_svg(picture: Picture, k: int) -> Raw:
    """All the pictures of a page share its ids and its style sheet."""
    svg = _saved(picture.panels[k], "svg").decode()
    svg = re.sub(r"(?s)<(metadata|style).*?</\1>|<!--.*?-->", "", svg[svg.index("<svg") :])
    prefix = f"{picture.name}-{k}-"

    def own(tag: re.Match[str]) -> str:
        unnamed = re.sub(r'^<g id="[^"]*"', "<g", tag[0])
        return re.sub(r' id="|href="#|url\(#', rf"\g<0>{prefix}", unnamed)

    return Raw(re.sub(r"\n\s*", "\n", re.sub("<[^>]*>", own, svg)))


def _data(document: Document) -> Any:
    facts = dict(document.facts)
    closing = {key: facts.pop(key) for key in ("model_file", "seed", "versions")}
    checks = [
        {"result": plain_text(each.subject), "against": plain_text(each.against)}
        | {"difference": each.difference, "tolerance": each.tolerance, "passed": each.passed}
        for each in document.checks
    ]
    notes = {
        plain_text(section.title): [
            plain_text(x.text).strip() for x in section.blocks if isinstance(x, Note)
        ]
        for section in document.sections
    }
    return _finite(
        {
            **{"title": document.title, "description": document.description},
            **{"source": document.source, "findings": [*map(plain_text, document.findings)]},
            **{"analysis": facts.pop("analysis", None), "results": facts, "checks": checks},
            "notes": {title: each for title, each in notes.items() if each},
            **closing,
        }
    )


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
