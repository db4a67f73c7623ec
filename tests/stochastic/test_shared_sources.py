import numpy as np
import pytest
from stratified import built

import symepi


def test_a_lone_individual_does_not_meet_itself_and_errors_show_what_a_rate_reads():
    keys = {
        "strata": {"g": 20},
        "reactions": {"r": "X[i] + X[j] -> Y[i] + X[j] : k[i]*X[i]*X[j]"},
        "parameters": {"k[g]": 1},
        "initial": {"X[g]": np.eye(20)[17], "Y[g]": 0},
    }
    model, options = built(keys, unrolled=False), {"method": "binomial", "step": 0.1, "seed": 1}
    assert (symepi.simulate(model, [5], runs=20, **options).Y == 0).all()
    pair = {"X": 2 * np.eye(20)[17]}
    assert (symepi.simulate(model, [50], runs=20, initial=pair, **options).Y[..., 17] >= 1).all()
    with pytest.raises(symepi.SimulationError, match=r"r\[17,17\].* where X\[17\] = 2"):
        symepi.simulate(model, [1], initial=pair, parameters={"k": -1}, **options)
