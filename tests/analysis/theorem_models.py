"""Models whose endemic equilibrium is known to attract, typed in many ways."""

from pathlib import Path

import symepi

LITERATURE = Path(__file__).parents[1] / "reference" / "literature"


def literature(name):
    return symepi.load(LITERATURE / f"{name}.toml")


def typed(equations, parameters, initial, **define):
    start = dict.fromkeys(equations, 0) | initial
    return symepi.Model(equations=equations, parameters=parameters, initial=start, define=define)


def seir(force="beta*S*I/N", births="mu*N", death="0", **more):
    equations = {
        "S": f"{births} - {force} - mu*S",
        "E": f"{force} - (sigma + mu)*E",
        "I": f"sigma*E - (gamma + mu + {death})*I",
        "R": "gamma*I - mu*R",
    }
    values = {"beta": 0.5, "mu": 0.01, "sigma": 0.2, "gamma": 0.1} | more
    return typed(equations, values, {"S": 990, "I": 10}, N="S + E + I + R")


def groups(count, returns=False):
    """SEIR, or SIS, in groups that mix unevenly."""
    contacts = [[(1 + (3 * a + 5 * b) % 7) / count for b in range(count)] for a in range(count)]
    force = "beta*S[a]*sum(b, C[a, b]*I[b]/N[b])"
    if returns:
        reactions = {"infection": f"S[a] -> I[a] : {force}", "cure": "I[a] -> S[a] : gamma*I[a]"}
        names, values = "SI", {}
    else:
        reactions = {
            "infection": f"S[a] -> E[a] : {force}",
            "onset": "E[a] -> I[a] : sigma*E[a]",
            "cure": "I[a] -> R[a] : gamma*I[a]",
            "birth": "-> S[a] : mu*N[a]",
        } | {f"death_{x}": f"{x}[a] -> : mu*{x}[a]" for x in "SEIR"}
        names, values = "SEIR", {"mu": 0.01, "sigma": 0.2}
    return symepi.Model(
        strata={"group": [f"g{k}" for k in range(count)]},
        reactions=reactions,
        define={"N[a]": " + ".join(f"{x}[a]" for x in names)},
        parameters={"beta": 0.1, "gamma": 0.1, "C[group, group]": contacts} | values,
        initial={f"{x}[group]": {"S": 990, "I": 10}.get(x, 0) for x in names},
    )


PROVEN = {
    **{
        name: lambda name=name: literature(name)
        for name in ("nowak_may", "ross_macdonald", "sirs_reduced", "xiao_ruan", "media_sis")
    },
    "vector_host": lambda: literature("vdw_vector_host"),
    "vaccinated": lambda: literature("sir_vaccinated_reduced"),
    "seir": seir,
    "seir with recruitment": lambda: seir(births="Lambda", Lambda=12),
    "seir with deaths": lambda: seir("beta*S*I", "Lambda", "a", Lambda=10, a=0.05, beta=0.001),
    "seir, saturated": lambda: seir("beta*S*I/(1 + k*I)", "Lambda", Lambda=10, k=0.1, beta=0.001),
    "seir, births that match": lambda: seir(births="b*N", b=0.01),
    "seir with survival": lambda: seir("beta*exp(-mu*tau)*S*I/N", tau=5),
    "dengue": lambda: typed(
        {
            "S": "mu*N - b*S*Z/N - mu*S",
            "E": "b*S*Z/N - (s + mu)*E",
            "I": "s*E - (g + mu)*I",
            "R": "g*I - mu*R",
            "X": "A - c*X*I/N - m*X",
            "Y": "c*X*I/N - (k + m)*Y",
            "Z": "k*Y - m*Z",
        },
        {"mu": 1e-4, "b": 0.4, "s": 0.2, "g": 0.15, "A": 300, "c": 0.4, "m": 0.1, "k": 0.1},
        {"S": 999, "I": 1, "X": 3000},
        N="S + E + I + R",
    ),
    "seir without S": lambda: typed(
        {
            "E": "beta*(N - E - I - R)*I/N - (sigma + mu)*E",
            "I": "sigma*E - (gamma + mu)*I",
            "R": "gamma*I - mu*R",
        },
        {"beta": 0.5, "mu": 0.01, "sigma": 0.2, "gamma": 0.1, "N": 1000},
        {"I": 1},
    ),
    "siwr": lambda: typed(
        {
            "S": "mu*N - bW*W*S - bI*S*I - mu*S",
            "I": "bW*W*S + bI*S*I - (gamma + mu)*I",
            "W": "alpha*I - xi*W",
            "R": "gamma*I - mu*R",
        },
        {"mu": 1e-4, "bW": 3e-6, "bI": 2e-5, "gamma": 0.25, "alpha": 0.7, "xi": 0.05},
        {"S": 9999, "I": 1},
        N="S + I + R",
    ),
    "codeco": lambda: typed(
        {"S": "n*(H - S) - a*B/(K + B)*S", "I": "a*B/(K + B)*S - r*I", "B": "B*(nb - mb) + e*I"},
        {"n": 1e-4, "H": 1e4, "a": 1, "K": 1e6, "r": 0.2, "nb": 0.1, "mb": 0.43, "e": 10},
        {"S": 1e4, "I": 1},
    ),
    "hyperinfectious": lambda: typed(
        {
            "S": "b*N - bL*S*L/(kL + L) - bH*S*H/(kH + H) - b*S",
            "I": "bL*S*L/(kL + L) + bH*S*H/(kH + H) - (gamma + b)*I",
            "R": "gamma*I - b*R",
            "H": "xi*I - chi*H",
            "L": "chi*H - delta*L",
        },
        {"b": 1e-4, "bL": 0.2, "bH": 0.2, "kL": 1e6, "kH": 1400, "gamma": 0.2, "xi": 10}
        | {"chi": 5, "delta": 0.03, "N": 1e4},
        {"S": 9999, "I": 1},
    ),
    "sirs with deaths": lambda: typed(
        {
            "S": "A - beta*S*I - mu*S + delta*R",
            "I": "beta*S*I - (gamma + mu + a)*I",
            "R": "gamma*I - (mu + delta)*R",
            "D": "a*I",
        },
        {"A": 10, "beta": 0.001, "mu": 0.01, "delta": 0.02, "gamma": 0.1, "a": 0.05},
        {"S": 990, "I": 10},
    ),
    "sirs without R": lambda: typed(
        {"S": "delta*(1 - S - I) - beta*S*I", "I": "beta*S*I - gamma*I"},
        {"beta": 0.5, "delta": 0.02, "gamma": 0.1},
        {"S": 0.9, "I": 0.1},
    ),
    "svir": lambda: typed(
        {
            "S": "mu - beta*S*I - (mu + v)*S",
            "V": "v*S - beta1*V*I - mu*V",
            "I": "beta*S*I + beta1*V*I - (gamma + mu)*I",
        },
        {"mu": 0.01, "beta": 1, "beta1": 0.2, "v": 0.02, "gamma": 0.1},
        {"S": 0.9, "I": 0.1},
    ),
    "fast and slow": lambda: typed(
        {
            "S": "A - beta*S*I - mu*S",
            "L": "(1 - p)*beta*S*I - (k + mu)*L",
            "I": "p*beta*S*I + k*L - (d + mu)*I",
        },
        {"A": 20, "beta": 0.005, "mu": 0.02, "p": 0.1, "k": 0.005, "d": 0.2},
        {"S": 990, "I": 10},
    ),
    "sis with deaths": lambda: typed(
        {"S": "A - beta*S*I/N - mu*S + gamma*I", "I": "beta*S*I/N - (gamma + mu + a)*I"},
        {"A": 10, "beta": 0.5, "mu": 0.01, "gamma": 0.1, "a": 0.05},
        {"S": 990, "I": 10},
        N="S + I",
    ),
    "sirs in N, I and R": lambda: typed(
        {
            "N": "A - mu*N - a*I",
            "I": "beta*(N - I - R)*I - (gamma + mu + a)*I",
            "R": "gamma*I - (mu + delta)*R",
        },
        {"A": 10, "beta": 0.001, "mu": 0.01, "delta": 0.02, "gamma": 0.1, "a": 0.05},
        {"N": 1000, "I": 10},
    ),
    "seir in S, E, I and N": lambda: typed(
        {
            "S": "A - beta*S*I/N - mu*S",
            "E": "beta*S*I/N - (sigma + mu)*E",
            "I": "sigma*E - (gamma + mu)*I",
            "N": "A - mu*N",
        },
        {"A": 12, "beta": 0.5, "mu": 0.01, "sigma": 0.2, "gamma": 0.1},
        {"S": 990, "I": 10, "N": 1000},
    ),
    "seis": lambda: typed(
        {
            "S": "A - beta*S*I - mu*S + gamma*I",
            "E": "beta*S*I - (sigma + mu)*E",
            "I": "sigma*E - (gamma + mu)*I",
        },
        {"A": 12, "beta": 0.0005, "mu": 0.01, "sigma": 0.2, "gamma": 0.1},
        {"S": 990, "I": 10},
    ),
    "sis": lambda: symepi.load("sis"),
    "two groups": lambda: groups(2),
    "four groups": lambda: groups(4),
    "sis in groups": lambda: groups(3, returns=True),
}
