"""The splitting that the analysis prints is the one that the kernels step by."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symepi
from symepi.model.model import network_of, start_of
from symepi.ode.transfers import transfers_of


def printed(model):
    x = start_of(model).values()[1]
    split, values = symepi.analyze(model).splitting, dict(zip(model.compartments, x, strict=True))
    a, b = (np.array(part.subs(values), dtype=float) for part in (split.A, split.b))
    return x, a, b[:, 0]


@pytest.mark.parametrize(
    "reactions",
    [
        {"join": "2 X -> Y : 0.01*X*X", "part": "Y -> 2 X : 0.5*Y"},
        {"media": "X -> Y : (0.02 - 0.01*Y/(5 + Y))*X*Y", "burst": "Y -> 3 X : Y"},
    ],
)
def test_one_step_of_each(reactions):
    model = symepi.Model(reactions=reactions, initial={"X": 100, "Y": 10})
    x, a, b = printed(model)
    expected = np.linalg.solve(np.eye(2) - a, x + b)
    stepped = symepi.Simulator(model, "mpe", step=1)([1])[0, 0]
    assert stepped == pytest.approx(expected, rel=1e-13)
    assert "join" not in reactions or expected @ [1, 2] == pytest.approx(120, rel=1e-14)


@st.composite
def reactions(draw):
    """With counts, several sources, and rates with negative terms."""
    names = draw(st.permutations("XYZ"))
    taken = draw(st.integers(0, 2))
    sources, products = names[:taken], names[taken:][: draw(st.integers(not taken, 2))]
    left, right = (
        " + ".join(f"{draw(st.integers(1, 3))} {x}" for x in side) for side in (sources, products)
    )
    rate = "*".join([str(draw(st.integers(1, 9)) / 10), *sources])
    back = draw(st.sampled_from(["", " - " + "*".join(["0.05", *products])]))
    return f"{left} -> {right} : {rate}{back if products else ''}"


@given(st.lists(reactions(), min_size=1, max_size=4))
def test_random_networks_have_one_matrix_or_one_refusal(texts):
    named = {f"r{k}": text for k, text in enumerate(texts)}
    model = symepi.Model(reactions=named, initial={"X": 3, "Y": 0.7, "Z": 1.9})
    try:
        transfers = transfers_of(model, network_of(model))
    except symepi.ModelError as error:
        with pytest.raises(symepi.ModelError) as refusal:
            printed(model)
        assert refusal.value.cause == error.cause
        return
    x, a, _ = printed(model)
    rates = transfers.rates(start_of(model).values()[0], x, 0.0)
    assert transfers.matrix(rates) == pytest.approx(a, abs=1e-13)
