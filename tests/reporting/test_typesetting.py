"""Formulas keep their meaning in print, and diagrams their distance."""

import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from report_support import case_of, compiled

import symepi
from symepi.model.model import system_of
from symepi.reporting.document import Equations, plain_text, prose
from symepi.reporting.figures.charts import heat_map, look
from symepi.reporting.figures.diagram import flow_diagram
from symepi.reporting.figures.layout import Edge, lay_out
from symepi.reporting.markup import Html, Latex
from symepi.reporting.math.notation import Notation
from symepi.reporting.math.tex import tex_math
from symepi.reporting.math.typeset import as_text, flat, number, pieces, row
from symepi.reporting.sections.definition import differential_equations

RATES = {
    "a - (b - c)": "a − (b − c)",
    "a - (-b)": "a + b",
    "-(a + b) * c": "−(a + b) c",
    "a / (b / c)": "a/(b/c)",
    "(a^b)^c": "(a^b)^c",
    "(-a)^2": "(−a)^2",
    "2 * 3 * a": "2 · 3 a",
    "a * (t > 1)": "a [t > 1]",
    "a if t > 1 and not b < c else 1e-9": "[a, if  t > 1 ∧ ¬(b < c); 10^(−9), otherwise]",
    "abs(a) + floor(b) + max(a, sqrt(c))": "|a| + ⌊b⌋ + max(a, √(c))",
}


def notation_of(rate="1", **parameters):
    model = symepi.Model(
        reactions={"r": f"-> X : {rate}"},
        parameters=parameters or dict.fromkeys("abc", 1),
        initial={"X": 0},
    )
    return Notation(system_of(model))


def typeset(rate):
    notation = notation_of(rate)
    return notation.expression(notation.system.reactions["r"].rate)


@pytest.mark.parametrize(("rate", "expected"), RATES.items())
def test_expressions_keep_their_brackets(rate, expected):
    assert as_text(typeset(rate)) == expected
    ElementTree.fromstring(f"<p>{Html().display(typeset(rate))}</p>")


def test_every_construct_compiles_in_latex(tmp_path):
    lines = (
        f"${Latex().display(box)}$ ${''.join(map(tex_math, pieces(box, 3)))}$\n\n"
        for box in map(typeset, RATES)
    )
    source = tmp_path / "all.tex"
    head = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
    source.write_text(head + "".join(lines) + r"\end{document}")
    assert "Output written" in compiled(source)


_FORMULAS = st.recursive(
    st.sampled_from([*sympy.symbols("a b c"), sympy.Integer(2), sympy.Rational(-3, 7)]),
    lambda inner: st.builds(
        lambda join, x, y: join(x, y),
        st.sampled_from(
            [
                *(lambda x, y: x + y, lambda x, y: x - y, lambda x, y: x * y),
                *(lambda x, y: x / (y**2 + 1), lambda x, y: x**3 * y),
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=12,
)


@given(_FORMULAS)
def test_a_printed_formula_reads_back_the_same_however_it_is_broken(formula):
    from sympy.parsing import sympy_parser

    rules = (*sympy_parser.standard_transformations, sympy_parser.implicit_multiplication)
    point = dict(zip(sympy.symbols("a b c"), (0.3, 1.7, 2.9), strict=True))
    box = notation_of().formula(formula)
    for written in (box, flat(box), row(*pieces(box, 4))):
        plain = as_text(written).translate(str.maketrans({"−": "-", "·": "*", "^": "**"}))
        again = sympy_parser.parse_expr(plain.replace("[", "(").replace("]", ")"), {}, rules)
        assert float(again.subs(point)) == pytest.approx(float(formula.subs(point)), rel=1e-6)


def test_names_that_would_look_alike_are_written_out():
    names = ("beta", "β", "k_1", "k1", "gamma_I", "long_name")
    notation = notation_of(**dict.fromkeys(names, 1))
    written = [as_text(notation.name(name)) for name in names]
    assert written == ["beta", "β", "k_1", "k1", "γ_I", "long_name"]


def test_long_names_get_distinct_abbreviations():
    names = ("Deceased_in_the_city", "Discharged_in_the_city", "Discarded_in_the_city", "D_itc2")
    notation = notation_of(**dict.fromkeys(names, 1))
    written = [as_text(notation.name(name)) for name in names]
    assert written == ["D_itc", "Dis_itc", "D_itc3", "D_itc2"]


@pytest.mark.parametrize(
    ("value", "expected"),
    [(0.0, "0"), (-0.0, "0"), (12345.6, "12,346"), (-1.5e-7, "−1.5×10^(−7)"), (1e9, "10^9")],
)
def test_numbers(value, expected):
    assert as_text(number(value)) == expected


def test_stratified_equations_sum_over_the_other_letters():
    model = symepi.Model(
        strata={"patch": 3},
        reactions={"travel": "I[p] -> I[q] : M[p,q] * I[p]"},
        parameters={"M[patch,patch]": 1},
        initial={"I[patch]": 1},
    )
    (block,) = (x for x in differential_equations(case_of(model)) if isinstance(x, Equations))
    assert as_text(block.lines[0]) == "(dI_p)/(dt) = Σ_qM_(q,p) I_q − Σ_qM_(p,q) I_p"


_ENDS = st.one_of(st.none(), st.integers(0, 11))


@given(st.lists(st.tuples(_ENDS, _ENDS, st.floats(5, 90)), max_size=30))
def test_no_cells_of_a_layout_overlap(links):
    edges = [Edge(a, b, (size, 100 - size)) for a, b, size in links if a != b]
    layout = lay_out([(40, 30)] * 12, edges)
    cells = {*layout.boxes, *(cell for route in layout.routes for cell in route)}
    for a, b in itertools.combinations(cells, 2):
        along = abs(a.along - b.along) - (a.length + b.length) / 2
        assert max(along, abs(a.across - b.across) - (a.breadth + b.breadth) / 2) > 1


def test_no_labels_overlap_in_a_diagram_of_thirty_compartments():
    jumps = [(k, (k + step) % 30) for k in range(30) for step in (1, 7)[: 1 + (k % 4 == 0)]]
    reactions = {f"r{a}_{b}": f"X{a} -> X{b} : rate_of_{a} * X{a}" for a, b in jumps}
    reactions |= {f"d{k}": f"X{k} -> : mu * X{k}" for k in range(30)}
    model = symepi.Model(
        reactions=reactions,
        parameters={"mu": 1} | {f"rate_of_{k}": 1 for k in range(30)},
        initial={f"X{k}": 1 for k in range(30)},
    )
    with look():
        figure = flow_diagram(Notation(system_of(model)), (), ()).figure
        boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 30 + len(reactions)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)


def test_prose_typesets_its_own_mathematics_and_leaves_names_alone():
    assert plain_text(prose("S >= -2 where R0 < 1")) == "S ≥ −2 where R0 < 1"
    assert "e-08" not in plain_text(prose("within 1.5e-08."))
    names = "'R0' in x[1e-3], R0_max and k1e-3"
    assert prose(names) == (names,)


def test_a_small_heat_map_states_each_value_in_its_cell():
    values = np.array([[1, 20.0], [3, 4], [5, 6]])
    with look():
        axes = heat_map(values, "C", ("from", "abc"), ("to", "de")).axes[0]
    cells = {each.get_position()[::-1]: float(each.get_text()) for each in axes.texts}
    assert cells == dict(np.ndenumerate(values))


def test_only_a_constant_definition_is_given_a_value():
    model = symepi.Model(
        reactions={"loss": "X -> : (fixed + moving + later) * X"},
        define={"fixed": "2 * k", "moving": "2 * table", "later": "2 * m"},
        parameters={"k": 3, "m": 4, "table": {"times": [0, 1], "values": [1, 5]}},
        initial={"X": 1},
        events={"change": {"at": 1, "set": {"m": 9}}},
    )
    *_, defined = differential_equations(case_of(model))
    assert [as_text(line).count("=") for line in defined.lines] == [2, 1, 1]
