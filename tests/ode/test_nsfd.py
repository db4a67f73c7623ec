"""The nonstandard schemes against their papers, and their rate Q."""

import numpy as np
import pytest
from scheme_support import OUTPUTS, SIRV, sirv, states
from support import reference

import symepi

MSEIR, SIV = symepi.load("mseir"), symepi.load("siv")


def assert_iterates(model, iterates, step, **options):
    found = symepi.simulate(model, [step * int(k) for k in iterates], step=step, **options)
    assert states(found) == pytest.approx(
        np.array(list(iterates.values()), float), rel=1e-10, abs=0
    )
    return found


def test_khalsaraei():
    computed = reference("mseir")["computed"]
    options = {"method": "nsfd-explicit", "implicit": {"immunity_loss": 0.5}}
    found = assert_iterates(MSEIR, computed["iterates"], 10, **options)
    assert found.attrs["q"] == pytest.approx(float(computed["Q"]), rel=1e-14)


def test_anguelov_and_popova():
    iterates = reference("seir_anguelov")["computed"]["iterates"]
    assert_iterates(symepi.load("seir-anguelov"), iterates, 0.1, method="nsfd", q=0)


@pytest.mark.parametrize("infected", ["0.05", "0.2"])
def test_kratz(infected):
    iterates = reference("siv")["computed"]["nsfd"]["iterates_S_V_I_by_initial_I"][infected]
    assert_iterates(SIV, iterates, 0.1, method="nsfd", initial={"I": float(infected)})


def test_the_rational_denominator():
    rational = sirv("nsfd", [4], 4, options={"q": 0.5, "denominator": "rational"})
    assert rational == pytest.approx(sirv("mpe", [0.8], 0.8), rel=1e-14)


def test_q_follows_the_values():
    def q_of(**values):
        attributes = symepi.simulate(SIV, [1], method="nsfd", step=1, **values).attrs
        return attributes["q"], attributes["q_origin"]

    own = (pytest.approx(0.77697496053739), "from the eigenvalues at the equilibria")
    assert q_of() == own
    assert q_of(initial={"I": [0.1, 0.2]}) == own
    assert q_of(parameters={"beta": 5})[0] == pytest.approx(symepi.analyze(SIV, {"beta": 5}).nsfd_q)
    assert q_of(q=2) == (2, "given")
    for sweep in ({"parameters": {"beta": [3, 3.6]}}, {"initial": {"S": [0.3, 0.4]}}):
        bound, origin = q_of(**sweep)
        assert 0.777 < bound < 5
        assert "change the equilibria" in origin


def test_explicit_q_covers_a_sweep():
    found = symepi.simulate(
        MSEIR, [50], method="nsfd-explicit", step=50, parameters={"epsilon": [0.1, 1]}
    )
    assert found.attrs["q"] == pytest.approx(1 + 1 / 14600)
    assert states(found).min() >= 0


def test_a_q_that_is_too_small_still_keeps_positivity():
    with pytest.warns(symepi.SymepiWarning, match="Q did not bound"):
        found = states(symepi.simulate(MSEIR, [50, 100], method="nsfd-explicit", step=50, q=0))
    assert found.min() >= 0
    assert found.sum(axis=1) == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize(
    ("implicit", "message"),
    [
        ({"waning": 0.5}, "voids the sequential order"),
        ({"arrival": 0.5}, "has no source"),
        ({"recovery": 1.5}, "voids positivity"),
        ({"infection": 0.5}, "voids positivity"),
        ({"recover": 1}, "Did you mean 'recovery'"),
        (0.5, "expected a mapping"),
    ],
)
def test_shares_that_are_refused(implicit, message):
    with pytest.raises(symepi.ModelError, match=message):
        symepi.simulate(
            SIRV, [1], method="nsfd-explicit", step=1, implicit=implicit, outputs=OUTPUTS
        )


def test_a_varying_flow_backwards_needs_a_bound():
    reactions = {"infection": "S -> I : 2 * S * I", "recovery": "I -> S : I"}
    bounded = symepi.Model(reactions=reactions, initial={"I": 1, "S": 2})
    found = symepi.simulate(bounded, [1e3, 1e6], method="nsfd-explicit", step=1e3)
    assert (found.attrs["q"], found.attrs["limited_steps"]) == (6, 0)
    assert found["S"][-1] == pytest.approx(0.5)
    growing = symepi.Model(reactions=reactions | {"birth": "-> S : 1"}, initial={"I": 1, "S": 2})
    with pytest.raises(symepi.ModelError, match="'infection' feeds an earlier compartment"):
        symepi.Simulator(growing, "nsfd-explicit", step=1)
