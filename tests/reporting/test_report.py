"""Whole reports: one of SIV with every section, and one of hostile text with no compiler."""

import json
import math
import os
import pickle
import re
from xml.etree import ElementTree

import pytest
from report_support import case_of, compiled, in_chromium, notes_of
from support import SHARED, shared, sir

import symepi
from symepi.cli.main import run
from symepi.reporting import gather as gathering
from symepi.reporting.api import save
from symepi.reporting.document import Picture, plain_text, say
from symepi.reporting.gather import Part, gather
from symepi.reporting.render import Rendered, render

HOSTILE = (
    '</title></pre><script>alert(1)</script><img src=x onerror="alert(2)"> id="a" {{ 7*7 }} '
    r"\input{/etc/hostname} \end{verbatim} $x^2$ 100% & #_~^ ``` [a](b) | 漢 é ħ β"
)


def gathered(model, **options):
    return gather(case_of(model, **options), lambda share: None)


@pytest.fixture(scope="module")
def siv():
    return gathered(symepi.load("siv"), size=200, patience=5)


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    model = symepi.Model(
        name=HOSTILE,
        description=f"- {HOSTILE}\n\n# heading",
        source=HOSTILE,
        strata={"age": ["<b>$a_{", r"\x%&#|"]},
        reactions={
            "_in_fect": "S[a] -> 漢[a] : β * S[a] * sum(b, 漢[b]) / R0",
            "recover": "漢[a] -> S[a] : é_ħ * 漢[a]",
        },
        parameters={"β": {"value": 0.3, "description": HOSTILE}, "é_ħ": 0.1, "R0": 1000},
        initial={"S[age]": 495, "漢[age]": 5},
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CC", "/nonexistent")
        patch.setenv("SYMEPI_CACHE", str(tmp_path_factory.mktemp("cache")))
        return gathered(model)


def test_the_findings_of_siv_are_the_known_results(siv):
    opening = " ".join(map(plain_text, siv.findings))
    assert "= 0.7989, so a few cases in the disease-free population die out" in opening
    assert "settles at the endemic equilibrium with 0.3129 infected" in opening
    assert "R0 < 1 is not enough" in opening
    assert "fold at β = 3.565, where R0 = 0.7912" in opening
    assert "most sensitive to β (1), γ (−0.971)" in opening
    assert "steps up to 0.256" in opening
    assert siv.facts["action"]["value"] == pytest.approx(0.0015369, rel=1e-4)


def test_siv_has_every_section_and_passes_every_cross_check(siv):
    assert notes_of(siv) == []
    pictures = [x.name for each in siv.sections for x in each.blocks if isinstance(x, Picture)]
    assert pictures == [
        *("flows", "elasticities", "bifurcation", "phase-plane", "work-precision"),
        *("solution", "runs", "extinction"),
    ]
    against = " ".join(plain_text(check.against) for check in siv.checks)
    assert all(word in against for word in ("eigenvalues", "enclosure", "conservation laws"))
    assert all(check.passed for check in siv.checks)


def test_the_page_stands_alone_and_fits_a_phone(siv, tmp_path):
    page = render(siv, ".html").text
    assert len(page) < 1_000_000
    links = re.findall(r'(?:href|src)="([^"]*)"', page) + re.findall(r"url\(([^)]*)\)", page)
    ids = re.findall(r' id="([^"]*)"', page)
    assert len(ids) == len(set(ids))
    assert {link for link in links if not link.startswith("data:")} <= {f"#{x}" for x in ids}
    seen = in_chromium(page, tmp_path, 375)
    assert seen["overflow"] <= 0
    assert seen["fractions"] > 10
    assert seen["flat"] == 0
    # Text of 9.5 points in a figure is then at least 7.5 pixels high.
    assert min(seen["scales"]) > 0.8


def test_latex_compiles_within_its_margins(siv, tmp_path):
    target = tmp_path / "siv.tex"
    save(render(siv, ".tex", "siv-figures"), target)
    overfull = re.findall(r"Overfull \\hbox \(([\d.]+)pt", compiled(target))
    assert max(map(float, overfull), default=0) < 20


def test_json_is_strict_and_holds_the_model(siv, tmp_path):
    data = json.loads(render(siv, ".json").text, parse_constant=pytest.fail)
    assert len(data["checks"]) == len(siv.checks)
    assert (data["seed"], data["versions"]["symepi"]) == (1, symepi.__version__)
    (tmp_path / "again.toml").write_text(data["model_file"], "utf-8")
    again = symepi.load(tmp_path / "again.toml")
    assert symepi.analyze(again).r0_value == pytest.approx(0.79889042995839)


def test_without_a_compiler_the_analysis_is_still_there(hostile):
    assert "= 3, so a few cases" in plain_text(hostile.findings[0])
    assert any("not shown" in note and "/nonexistent" in note for note in notes_of(hostile))
    assert not any("unexpectedly" in note for note in notes_of(hostile))
    assert not any("enclosure" in plain_text(check.against) for check in hostile.checks)


def test_a_users_text_stays_text_in_html(hostile, tmp_path):
    page = render(hostile, ".html").text
    assert "<script" not in page
    assert "<b>$a" not in page
    seen = in_chromium(page, tmp_path, 375)
    assert seen["active"] == 0
    assert seen["overflow"] <= 0
    assert seen["text"].count(HOSTILE) >= 4


def test_a_users_text_stays_text_in_latex(hostile, tmp_path):
    rendered = render(hostile, ".tex", "report-figures")
    assert r"\input" not in rendered.text
    assert r"\textbackslash{}input\{" in rendered.text
    save(rendered, tmp_path / "report.tex")
    assert "hostname" not in re.sub(
        r"(?s)Overfull.*?\n\n|Underfull.*?\n\n", "", compiled(tmp_path / "report.tex")
    )


def test_a_users_text_stays_text_in_markdown(hostile, tmp_path):
    from markdown_it import MarkdownIt

    rendered = render(hostile, ".md", "report-figures")
    save(rendered, tmp_path / "report.md")
    page = MarkdownIt("commonmark").enable("table").render(rendered.text)
    tree = ElementTree.fromstring(f"<body>{page}</body>")
    assert [heading.text for heading in tree.iter("h1")] == [HOSTILE]
    assert not {"script", "a", "b"} & {element.tag for element in tree.iter()}
    assert HOSTILE in [cell.text for cell in tree.iter("td")]
    images = [tmp_path / image.get("src") for image in tree.iter("img")]
    assert images
    assert all(ElementTree.parse(image).getroot().tag.endswith("svg") for image in images)


def _spins(case):
    while True:
        yield from ()


def _breaks(case):
    yield say("The first half.")
    raise ZeroDivisionError("no good")


def _dies(case):
    yield os._exit(1)


def _works(case):
    yield say("All is well.")


def test_a_part_that_overruns_fails_or_dies_spoils_nothing_else(monkeypatch, tmp_path):
    parts = (_spins, "Slow", 0.2), (_breaks, "Broken"), (_dies, "Dead"), (_works, "")
    monkeypatch.setattr(gathering, "OUTLINE", {"Trial": tuple(Part(*each) for each in parts)})
    monkeypatch.chdir(tmp_path)
    assert run(["report", "sir", "--set", "beta=0.5", "--until", "10", "--seed", "7"]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Slow: it did not finish within its 0.2 s" in page
    assert re.search(r"(?s)The first half.*Broken: .*no good.*Dead: .*All is well", page)
    assert "The seed of the random runs is 7" in page
    assert "0.5" in page


def test_hints_and_other_values_reach_the_analysis(monkeypatch, tmp_path):
    monkeypatch.setattr(gathering, "OUTLINE", {})
    monkeypatch.chdir(tmp_path)
    symepi.save(sir(), "m.toml")
    hints = ["--infected", "I", "--infections", "infection", "--disease-free", "S=400"]
    assert (
        run(["report", "m.toml", "-o", "a.json", "--set", "beta=1/2", "--until=1/3", *hints]) == 0
    )
    symepi.report(sir(), "b.json", parameters={"beta": 0.5}, disease_free={"S": 400}, until=1)
    for name in ("a.json", "b.json"):
        assert "= 2, so a few cases" in json.loads((tmp_path / name).read_bytes())["findings"][0]


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("report.docx", {}, "suffix"),
        ("missing/report.html", {}, "does not exist"),
        ("report.html", {"until": -1}, "until"),
        ("report.html", {"until": math.nan}, "until"),
        ("report.html", {"seed": "x"}, "seed"),
        ("report.html", {"size": 0}, "size"),
        ("report.html", {"budget": 0}, "budget"),
        ("report.html", {"infected": ["J"]}, "no compartment 'J'"),
        ("report.html", {"progress": 3}, "progress"),
        ("taken.md", {}, "need a folder"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(tmp_path, path, options, message):
    (tmp_path / "taken-figures").write_text("mine")
    with pytest.raises(symepi.ModelError, match=message):
        symepi.report(sir(), tmp_path / path, **options)
    assert [file.name for file in tmp_path.iterdir()] == ["taken-figures"]


def test_a_failed_write_leaves_the_earlier_report_whole(tmp_path):
    target = tmp_path / "report.md"
    save(Rendered("old", {"a.svg": b"old"}), target)
    (tmp_path / "report-figures" / "b.svg").mkdir()
    with pytest.raises(symepi.SymepiError):
        save(Rendered("new", {"a.svg": b"new", "b.svg": b"new"}), target)
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    assert [file.read_text() for file in files] == ["old", "old"]


def test_a_case_travels_to_a_process_that_cannot_fork():
    again = pickle.loads(pickle.dumps(case_of(sir(), seed=5)))
    assert (again.options.seed, again.analysis.r0_value) == (5, pytest.approx(3))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name", sorted(path.name for path in (SHARED / "corpus" / "biomodels").glob("*.xml"))
)
@pytest.mark.filterwarnings("ignore::symepi.SymepiWarning")
def test_every_published_model_gives_a_report(name, tmp_path):
    document = gathered(symepi.load(shared("corpus", "biomodels", name)))
    assert not [note for note in notes_of(document) if "unexpectedly" in note]
    assert [plain_text(check.against) for check in document.checks if not check.passed] == []
    assert not [note for note in notes_of(document) if note.startswith("The solution is not")]
    assert in_chromium(render(document, ".html").text, tmp_path, 375)["overflow"] <= 0
    save(render(document, ".tex", "report-figures"), tmp_path / "report.tex")
    compiled(tmp_path / "report.tex")
