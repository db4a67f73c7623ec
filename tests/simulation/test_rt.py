"""Rt against closed forms, and against matrices built by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import symepi
from symepi.simulation.reproduction import reproduction_of
from symepi.simulation.spectra import spectral_radii


def sir(infection="beta*S*I/N", recovery="gamma*I", total=False, **keys):
    own = {
        "reactions": {"infection": f"S -> I : {infection}", "recovery": f"I -> R : {recovery}"},
        "parameters": {"beta": 0.3, "gamma": 0.1} | ({} if total else {"N": 1000}),
        "define": {"N": "S + I + R"} if total else {},
        "initial": {"S": 990, "I": 10, "R": 0},
    }
    return symepi.Model(**own | {k: own[k] | v if k in own else v for k, v in keys.items()})


def at_state(model, **state):
    """Needs no kernel."""
    paths = {name: np.asarray(value, float).reshape(1, 1, -1) for name, value in state.items()}
    own = reproduction_of(model)
    return own(own.start.values()[0], paths, np.zeros(1), 1)[0].item()


@pytest.mark.parametrize("total", [False, True])
def test_it_crosses_one_at_the_peak(total):
    times = np.linspace(0, 60, 6001)
    result = symepi.simulate(sir(total=total), times, outputs=["S", "Rt", "I"])
    assert list(result) == ["S", "Rt", "I"]
    assert result["Rt"].values == approx(3 * result["S"].values / 1000, rel=1e-9)
    assert np.abs(result["Rt"].values - 1).argmin() == result["I"].values.argmax()


@pytest.mark.parametrize(
    "halving",
    [
        {"events": {"halve": {"at": 10, "set": {"beta": 0.15}}}},
        {"parameters": {"beta": {"times": [0, 10], "values": [0.3, 0.15]}}},
    ],
)
def test_it_is_not_r0_times_the_share_susceptible(halving):
    reactions = {"dose": "S -> V : 0.05*S", "breakthrough": "V -> I : 0.4*beta*V*I/N"}
    model = sir(reactions=reactions, initial={"V": 0}, **halving)
    result = symepi.simulate(model, [0, 5, 10, 30], outputs="Rt")
    assert result["Rt"].values == approx([2.97, 2.516099, 1.058286, 0.677843], abs=1e-6)


@pytest.mark.parametrize(
    ("infection", "recovery", "expected"),
    [
        ("beta*S*I/N/(1 + I/50)", "gamma*I", 1.5 / 5),
        ("beta*(N - I - R)*I/N", "gamma*I", 1.5),
        ("beta*(1 - I/400)*S*I/N", "gamma*I", 0.75),
        ("beta*S*(I + 5)/N", "gamma*I", 1.5),
        ("beta*S*I/N*exp(-I/200)", "gamma*I", 1.5 / np.e),
        ("S*(1 - exp(-beta*I/N))", "gamma*I", 25 * -np.expm1(-0.06)),
        ("beta*S*I**1.5/N", "gamma*I", 1.5 * 200**0.5),
        ("beta*S*I/N", "gamma*min(I, 50)", 6),
        ("beta*S*I/N", "5 if I > 50 else gamma*I", 6),
        ("beta*S*I/N", "(gamma + I/2000)*I", 0.75),
        ("(beta if I < 100 else beta/3)*S*I/N", "gamma*I", 0.5),
    ],
)
@pytest.mark.parametrize("total", [False, True])
@pytest.mark.filterwarnings("ignore:.*a rate is the total rate")
def test_rates_are_taken_per_infected_individual(infection, recovery, expected, total):
    model = sir(infection, recovery, total, infected=["I"])
    assert at_state(model, S=500, I=200, R=300) == approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "name", ["sir", "seir", "seir-age", "host-vector", "mseir", "siv", "seircv", "seir-variable-n"]
)
def test_without_infection_it_is_r0(name):
    from symepi.analysis.api import study_of

    analysis = symepi.analyze(model := symepi.load(name))
    x, blocks = study_of(analysis).generation.disease_free.x, reproduction_of(model).layout.blocks
    p = reproduction_of(model).start.values()[0]
    state = {n: (x if n in model.compartments else p)[own.slots] for n, own in blocks.items()}
    assert at_state(model, **state) == approx(analysis.r0_value, rel=1e-9)


def ages(count, total, mixing):
    random = np.random.default_rng(count)
    contacts, ageing = random.random((count, count)) * 2 / count, random.random(count) / 50
    return (
        symepi.Model(
            strata={"age": count},
            reactions={
                "infection": f"S[a] -> E[a] : {mixing}",
                "onset": "E[a] -> I[a] : sigma*E[a]",
                "older": "I[a] -> I[a+1] : g[a]*I[a]",
                "recovery": "I[a] -> R[a] : gamma*I[a]",
            },
            define={"N[a]": "S[a] + E[a] + I[a] + R[a]"} if total else {},
            parameters={
                "beta": {"times": [0, 40], "values": [0.5, 0.2], "interpolate": "linear"},
                **{"sigma": 0.3, "gamma": 0.2, "C[age,age]": contacts, "g[age]": ageing},
                **({} if total else {"N[age]": 1000}),
            },
            initial={"S[age]": 990, "E[age]": 0, "I[age]": 10, "R[age]": 0},
        ),
        contacts,
        ageing,
    )


def by_hand(contacts, ageing, beta, gamma, susceptible, people):
    count, eye = len(ageing), np.eye(len(ageing))
    f = np.zeros((2 * count, 2 * count))
    f[:count, count:] = beta * susceptible[:, None] * contacts / people
    moving = np.diag(np.append(ageing[:-1], 0)) - np.diag(ageing[:-1], -1)
    v = np.block([[0.3 * eye, 0 * eye], [-0.3 * eye, gamma * eye + moving]])
    return np.abs(np.linalg.eigvals(f @ np.linalg.inv(v))).max()


MIXING = "beta*S[a]*sum(b, C[a,b]*I[b]/N[b])"


@pytest.mark.parametrize("count", [3, 30, 140])
@pytest.mark.parametrize("total", [False, True])
@pytest.mark.parametrize("mixing", [MIXING, "sum(b, beta*C[a,b]*S[a]*I[b]/N[b])"])
def test_ages_at_any_state(count, total, mixing):
    model, contacts, ageing = ages(count, total, mixing)
    state = dict(zip("SEIR", np.random.default_rng(1).random((4, count)) * 300, strict=True))
    people = sum(state.values()) if total else 1000
    expected = by_hand(contacts, ageing, 0.4, 0.2, state["S"], people)
    assert at_state(model, **state, beta=0.4) == approx(expected, rel=1e-8)


def test_ages_along_a_sweep():
    model, contacts, ageing = ages(30, False, MIXING)
    gammas, times = [0.1, 0.2, 0.3], np.arange(0, 60, 7.0)
    result = symepi.simulate(model, times, outputs=["Rt", "S"], parameters={"gamma": gammas})
    for (run, k), found in np.ndenumerate(result["Rt"].values):
        beta, left = np.interp(times[k], [0, 40], [0.5, 0.2]), result["S"].values[run, k]
        assert found == approx(by_hand(contacts, ageing, beta, gammas[run], left, 1000), rel=1e-8)


@pytest.mark.exhaustive
def test_stochastic_runs_summaries_and_restarts():
    keywords = {"method": "ssa", "runs": 50, "seed": 1, "outputs": ["Rt", "S"]}
    whole = symepi.simulate(sir(), [10, 300], **keywords)
    assert whole["Rt"].values == approx(3 * whole["S"].values / 1000)
    summary = symepi.simulate(sir(), [10, 300], summary=True, **keywords)
    assert summary["Rt"].sel(statistic="mean").values == approx(whole["Rt"].mean("run").values)
    first = symepi.simulate(sir(), [10], resumable=True, **keywords)
    rest = symepi.simulate(sir(), [300], resume=first)
    assert (rest["Rt"].values[:, 0] == whole["Rt"].values[:, 1]).all()


@pytest.mark.exhaustive
def test_no_way_out_makes_it_infinite():
    result = symepi.simulate(sir(), [1], outputs=["S", "Rt", "I"], parameters={"gamma": [0, 0.1]})
    assert np.isinf(result["Rt"].values[:, 0]).tolist() == [True, False]


@pytest.mark.exhaustive
def test_it_is_unknown_while_a_run_slides():
    model = sir("(0.05 if I > 50 else beta)*S*I/N")
    with pytest.warns(symepi.SymepiWarning, match="stays on the threshold"):
        result = symepi.simulate(model, [0, 20, 21, 400], outputs="Rt")
    assert np.isnan(result["Rt"].values).tolist() == [False, True, True, False]


def test_the_name_is_not_reserved_and_needs_an_infection():
    from symepi.simulation.outputs import make_engine, shown

    assert not hasattr(make_engine(sir(define={"Rt": "7"}), "auto", ["Rt"], {}), "reproduction")
    assert shown(make_engine(sir(define={"Rt": "7"}), "auto", ["Rt_"], {})) == ("Rt_",)
    decay = symepi.Model(reactions={"loss": "X -> : X"}, initial={"X": 1})
    with pytest.raises(symepi.ModelError, match="there is no Rt"):
        symepi.simulate(decay, [1], outputs="Rt")


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(1, 9), st.floats(0.05, 1), st.integers(0, 999))
def test_spectral_radii_of_reducible_and_periodic_matrices(size, density, seed):
    random = np.random.default_rng(seed)
    shape = (20, size, size)
    matrices = random.lognormal(0, 2, shape) * (random.random(shape) < density)
    with np.errstate(all="ignore"):
        found = spectral_radii(matrices)
    assert found == approx(np.abs(np.linalg.eigvals(matrices)).max(axis=1), rel=1e-7, abs=1e-9)
