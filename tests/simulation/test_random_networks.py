import itertools

import numpy as np
from hypothesis import given, settings
from networks import networks
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from symepi import simulate


@settings(max_examples=4)
@given(networks())
def test_auto_agrees_with_scipy(network):
    times = np.linspace(0, 4, 9)
    result = simulate(network.model(), times).to_array().values
    expected = solve_ivp(
        network.rhs, (0, 4), network.initial, "DOP853", times, rtol=1e-12, atol=1e-13
    )
    np.testing.assert_allclose(result, expected.y, rtol=1e-6, atol=1e-8)
    assert result.min() >= 0


@settings(max_examples=3)
@given(networks(closed=True, compartments=3, whole=True))
def test_ssa_has_the_means_of_the_master_equation(network):
    start = tuple(min(count, 4) for count in network.initial)
    counts = itertools.product(range(sum(start) + 1), repeat=len(start))
    states = [state for state in counts if sum(state) == sum(start)]
    generator = np.zeros((len(states), len(states)))
    for row, state in enumerate(states):
        for rate, change in zip(network.rates(state), network.stoichiometry.T, strict=True):
            if rate:
                generator[row, states.index(tuple(state + change))] += rate
                generator[row, row] -= rate
    law = expm(generator / 2)[states.index(start)]
    mean = law @ np.array(states)
    error = np.sqrt(law @ (np.array(states) - mean) ** 2 / 20_000)

    initial = dict(zip(network.names, start, strict=True))
    result = simulate(network.model(), [0.5], method="ssa", runs=20_000, seed=1, initial=initial)
    assert (abs(result.mean("run").to_array()[:, 0] - mean) <= 4 * error + 1e-9).all()
