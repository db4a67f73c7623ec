"""What the tests of fixed-step schemes share. Each model costs one kernel for each family."""

import numpy as np
from scipy.integrate import solve_ivp

import symepi

CLASSICAL = {
    **{"euler": 1, "heun": 2, "rk4": 4, "ssprk33": 3, "ssprk42": 2},
    **{"ab2": 2, "ebdf2": 2, "sspm42": 2, "implicit-euler": 1},
}
POSITIVE = {"nsfd": 1, "nsfd-explicit": 1, "mpe": 1, "mprk22": 2, "mprk43": 3}
ORDERS = CLASSICAL | POSITIVE

# With its own values this is SIR. The rest is switched on by parameters, which never rebuild.
SIRV = symepi.Model(
    reactions={
        "infection": "S -> I : beta * (1 + swing * cos(t / 2)) * S * I / N",
        "recovery": "I -> R : gamma * I",
        "waning": "R -> S : omega * R",
        "vaccination": "S -> V : (by_table * table + pulse) * S",
        "arrival": "-> S : inflow * t",
        "death": "I -> : mu * I",
    },
    define={"pulse": "by_rule if t >= 100 and t < 100.1 else 0"},
    parameters={
        **{"beta": 0.3, "gamma": 0.1, "N": 1000},
        **dict.fromkeys(["swing", "omega", "by_table", "by_rule", "inflow", "mu", "share"], 0),
        "table": {"times": [0, 100, 100.1], "values": [0, 1, 0], "interpolate": "step"},
    },
    initial={"S": 990, "I": 10, "R": 0, "V": 0},
    events={"campaign": {"at": 200.25, "set": {"S": "(1 - share) * S", "V": "V + share * S"}}},
)
OUTPUTS = ["S", "I", "R", "V", "infection"]


def sirv(method, times, step=None, initial=None, options=None, **parameters):
    """The outputs as an array [..., time, output]. A given Q spares nsfd the analysis."""
    options = ({"q": 0.1} if method == "nsfd" else {}) | (options or {})
    result = symepi.simulate(
        SIRV,
        times,
        method=method,
        step=step,
        outputs=OUTPUTS,
        parameters=parameters,
        initial=initial,
        **options,
    )
    return np.stack([result[name].values for name in OUTPUTS], axis=-1)


def sirv_by_scipy(times, swing=0, omega=0, inflow=0, mu=0):
    def slopes(t, x):
        s, i, r = x[:3]
        infection = 0.3 * (1 + swing * np.cos(t / 2)) * s * i / 1000
        return [
            omega * r + inflow * t - infection,
            infection - (0.1 + mu) * i,
            0.1 * i - omega * r,
            0,
            infection,
        ]

    found = solve_ivp(
        slopes, (0, times[-1]), [990, 10, 0, 0, 0], "DOP853", times, rtol=1e-13, atol=1e-12
    )
    return found.y.T


def states(result):
    """A Dataset of a model without strata, as an array [..., time, compartment]."""
    return np.stack([values.values for values in result.data_vars.values()], axis=-1)
