"""The boarding school, with wide ranges and no hint of the answer."""

import pandas
from support import ROOT, reference

import symepi

FACTS = reference("fitting/boarding_school")
DATA = pandas.DataFrame({key: FACTS["data"][key] for key in ("t", "in_bed")})
EXAMPLE = [str(ROOT / "examples" / f"school.{suffix}") for suffix in ("toml", "csv")]


def school(law="negative_binomial(I, k)", **parameters):
    wide = {"beta": {"range": [0.01, 20]}, "gamma": {"range": [0.01, 10]}}
    wide |= {"k": {"range": [0.1, 1000]} if "k" in law else 1, "I0": 1}
    return symepi.Model(
        reactions={"infection": "S -> I : beta * S * I / 763", "recovery": "I -> R : gamma * I"},
        parameters=wide | parameters,
        initial={"S": "763 - I0", "I": "I0", "R": 0},
        observations={"in_bed": law},
    )


def arrivals(counts, rate="lam", **parameters):
    """A model whose daily counts are Poisson with the mean `rate`, and its data."""
    model = symepi.Model(
        reactions={"arrival": f"-> X : {rate}"},
        parameters=parameters,
        initial={"X": 0},
        observations={"seen": "poisson(new(arrival))"},
    )
    return model, pandas.DataFrame({"t": range(1, len(counts) + 1), "seen": counts})
