"""SBML files as they are really saved, damaged, or built to exhaust a machine."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml_support import Sbml, decay, saved

import symepi
from symepi.formats.sbml import read_sbml, sbml_text

NAME = "Épidémie à Liège"
LAW = "<ci> k </ci>"
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML"><cn>2</cn></math>'


def sample(encoding="UTF-8"):
    sbml = decay(3, 1)
    sbml.model.setName(NAME)
    return sbml.text().replace("UTF-8", encoding)


def with_package(name, required, content=""):
    namespace = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    declared = f'<sbml xmlns:p="{namespace}" p:required="{required}" '
    return sample().replace("<sbml ", declared).replace("</model>", f"{content}</model>")


PARAMETERS = re.search("(?s)<listOfParameters>.*</listOfParameters>", sample())[0]
SAME = {
    "bom": sample().encode("utf-8-sig"),
    "crlf": sample().replace("\n", "\r\n"),
    "utf-16": sample("UTF-16").encode("utf-16"),
    "utf-16 that declares utf-8": sample().encode("utf-16"),
    "utf-16 without a mark": sample("UTF-16").encode("utf-16-be"),
    "utf-8 that declares utf-16": sample("UTF-16"),
    "utf-32": sample().encode("utf-32"),
    "declared code page": sample("mac-roman").encode("mac-roman"),
    "undeclared code page": sample().encode("cp1252"),
    "unknown code page": sample("ansi").encode("cp1252"),
    "no declaration": sample().partition("\n")[2],
    "leading blank lines": "\n \n" + sample(),
    "bare doctype": sample().replace("<sbml", "<!DOCTYPE sbml><sbml"),
    "layout": with_package("layout", "false", "<p:listOfLayouts><p:odd/></p:listOfLayouts>"),
    "optional fbc": with_package("fbc", "false", "<p:listOfObjectives/>"),
    "unused package": with_package("comp", "true"),
    "unknown optional package": with_package("colours", "false", "<p:palette/>"),
    "odd notes": sample().replace("<listOfCompartments>", "<notes>hi</notes><listOfCompartments>"),
    "no fast attribute": sample().replace(' fast="false"', ""),
    "no constant attribute": sample().replace(' constant="false"', ""),
    "bad sbo term": sample().replace('id="k"', 'id="k" sboTerm="rate"'),
    "unknown units": sample().replace('id="k"', 'id="k" units="per day"'),
    "unordered lists": sample()
    .replace(PARAMETERS, "")
    .replace("</listOfReactions>", f"</listOfReactions>{PARAMETERS}"),
    "one line": with_package("render", "false", "<p:a/><p:b>é</p:b>").replace("\n", ""),
    "empty list": sample().replace("<listOfReactions>", "<listOfRules/><listOfReactions>"),
}


@pytest.mark.parametrize("form", SAME)
def test_gives_the_same_model(form, tmp_path):
    clean = sbml_text(read_sbml(saved(tmp_path, sample())))
    assert NAME in clean
    assert sbml_text(read_sbml(saved(tmp_path, SAME[form]))) == clean


def laughs():
    entities = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(12))
    doctype = f'<!DOCTYPE sbml [<!ENTITY e0 "ha">{entities}]><sbml'
    return sample().replace("<sbml", doctype).replace(NAME, "&e12;")


def doubling_functions():
    sbml = Sbml().function("f0", "lambda(x, x + x)")
    for k in range(40):
        sbml.function(f"f{k + 1}", f"lambda(x, f{k}(f{k}(x)))")
    return sbml.parameters(y=None).assign("y", "f40(time)").text()


def nested(depth):
    return sample().replace(LAW, "<apply><sin/>" * depth + LAW + "</apply>" * depth)


REFUSED = {
    "entities": (laughs(), "XML entities"),
    "deep XML": (nested(100_000), "nested deeper"),
    "deep formula": (nested(900), "nested deeper"),
    "wide formula": (sample().replace(LAW, LAW * 200_000), "limit of 10,000"),
    "doubling functions": (doubling_functions(), "limit"),
    "tower": (Sbml().parameters(y=None).initialize("y", "9^(9^(9^9))").text(), "limit|too"),
    "empty": ("", "not well-formed"),
    "binary": (bytes(range(256)), "not"),
    "cut short": (sample()[:600], "not well-formed"),
    "a web page": ("<html><body/></html>", "not an SBML file"),
    "no model": (sample().partition("<model")[0] + "</sbml>", "model"),
    "level 1": ('<sbml level="1" version="2"/>', "Level 1"),
    "decimal comma": (sample().replace('"0.5"', '"0,5"'), "value"),
    "decimal comma in a formula": (sample().replace(LAW, "<cn>0,5</cn>"), "0,5"),
    "fraction as an integer": (sample().replace(LAW, '<cn type="integer">0.5</cn>'), "0.5"),
    "misspelt attribute": (sample().replace("stoichiometry", "stoichometry"), "stoichometry"),
    "misspelt list": (sample().replace("listOfProducts", "listOfProduct"), "listOfProduct"),
    "misspelt operator": (sample().replace("<times/>", "<time/>"), "time"),
    "unsaid units": (sample().replace(' hasOnlySubstanceUnits="false"', ""), "hasOnly"),
    "two formulas": (sample().replace("</math>", "</math>" + MATH), "math"),
    "two values in a formula": (sample().replace("</math>", "<cn>2</cn></math>"), "cn"),
    "two initial values": (sample().replace('id="A"', 'id="A" initialConcentration="1"'), "both"),
    "no volume": (sample().replace('size="2"', 'size="0"'), "not positive"),
    "unknown package": (with_package("magic", "true", "<p:spell/>"), "magic package"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_is_refused(form, tmp_path):
    content, cause = REFUSED[form]
    with pytest.raises(symepi.ModelError, match=f"(?s)model.xml.*({cause})"):
        read_sbml(saved(tmp_path, content))


def test_a_missing_file(tmp_path):
    with pytest.raises(symepi.ModelError, match="no such file"):
        read_sbml(tmp_path / "absent.xml")


@pytest.mark.filterwarnings("ignore::symepi.errors.SymepiWarning")
@settings(max_examples=200)
@given(st.data())
def test_damage_raises_nothing_but_model_errors(tmp_path_factory, data):
    version = data.draw(st.sampled_from([(2, 4), (3, 1), (3, 2)]))
    sbml = decay(*version).function("f", "lambda(x, piecewise(x, x > 1, 2))").parameters(y=1)
    lines = sbml.drive("y", "f(A)").event("y > 2", {"B": "k"}, 1 if version[0] > 2 else None)
    lines = lines.text().splitlines()
    # Whole elements are moved or lost, so that the XML stays well-formed.
    leaves = [k for k, line in enumerate(lines) if line.endswith(("/>", "</ci>", "</cn>"))]
    for _ in range(data.draw(st.integers(1, 3))):
        other = data.draw(st.sampled_from(["", *(lines[k] for k in leaves)]))
        lines[data.draw(st.sampled_from(leaves))] = other
    try:
        model = read_sbml(saved(tmp_path_factory.mktemp("damage"), "\n".join(lines)))
    except symepi.ModelError as error:
        assert "model.xml" in str(error)
    else:
        assert "<sbml" in sbml_text(model)
