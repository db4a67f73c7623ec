"""Models of a realistic size, with their tables, and what the peers need of them."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).resolve().parent
DATA = HERE.parent.parent / "shared" / "corpus" / "data"
DAYS = np.arange(366.0)
COVID_TOTALS = ["ill", "beds", "dead"]
COVID_SCALARS = ["beta", "f", "sigma", "gp", "ga", "gs", "gh", "gu", "omega"]

Keys = dict[str, Any]


def keys_of(name: str, **changes: Keys) -> Keys:
    keys = tomllib.loads((HERE / "models" / f"{name}.toml").read_text(encoding="utf-8"))
    for section, values in changes.items():
        keys[section].update(values)
    return keys


def uk(total: float, copies: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Whole people and contacts in 16 ages, each split into `copies` groups.

    The tables are made up unless the public ones lie beside the checkout.
    """
    ages = np.arange(16)
    people, contacts = 1 - ages / 40, 0.3 + 4 * np.exp(-np.abs(ages[:, None] - ages))
    if DATA.exists():
        options = {"delimiter": ",", "skiprows": 1}
        people = np.loadtxt(DATA / "uk_population_2020.csv", usecols=1, **options)
        contacts = np.loadtxt(DATA / "uk_contacts_prem2017.csv", usecols=ages + 1, **options)
    people, contacts = np.repeat(people, copies), np.kron(contacts, np.ones((copies, copies)))
    return np.round(people * total / people.sum()), contacts / copies


def gravity(patches: int) -> tuple[np.ndarray, np.ndarray]:
    """Shares of the people, and a dense mobility matrix with 90% of contacts at home."""
    random = np.random.default_rng(1)
    sizes, places = random.lognormal(0, 0.5, patches), random.random((patches, 2))
    pull = sizes / (0.01 + ((places[:, None] - places) ** 2).sum(-1))
    np.fill_diagonal(pull, 0)
    return sizes / sizes.sum(), 0.9 * np.eye(patches) + 0.1 * pull / pull.sum(1, keepdims=True)


def covid_keys(copies: int = 1, total: float = 6e7) -> Keys:
    people, contacts = uk(total, copies)
    keys = keys_of("covid", strata={"age": 16 * copies})
    values, start = keys["parameters"], keys["initial"]
    values.update({"N[age]": people, "C[age,age]": contacts})
    for name in ("u", "y", "h", "nu"):
        values[f"{name}[age]"] = np.repeat(values[f"{name}[age]"], copies)
    first, seeds = np.array([1.0, 0, 0]), np.full(len(people), 20 // copies)
    del start["S[age,0]"], start["E1[age,0]"]
    start["S[age,vac]"] = np.outer(people - seeds, first)
    start["E1[age,vac]"] = np.outer(seeds, first)
    return keys


def covid_arrays(keys: Keys) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...], np.ndarray]:
    """For the peers: the start, the drawn values (scalars, u, y), other tables, and the pieces."""
    values = keys["parameters"]
    x = np.zeros((10, keys["strata"]["age"], 3))
    x[0], x[1] = keys["initial"]["S[age,vac]"], keys["initial"]["E1[age,vac]"]
    theta = np.concatenate([[values[n] for n in COVID_SCALARS], values["u[age]"], values["y[age]"]])
    names = ("C[age,age]", "N[age]", "h[age]", "nu[age]", "protect[vac]", "severe[vac]")
    fixed = tuple(np.ascontiguousarray(values[name], dtype=float) for name in names)
    knots = np.array(values["contact"]["times"], dtype=float)
    campaign = knots >= values["campaign"]["times"][1]
    ends = np.append(knots[1:], DAYS[-1])
    return x.ravel(), theta, fixed, np.column_stack([ends, values["contact"]["values"], campaign])


def patch_keys(patches: int) -> Keys:
    (people, contacts), (sizes, mobility) = uk(6e7), gravity(patches)
    seeds = np.zeros((16, patches))
    seeds[5, 0] = 10
    values = {
        "N[age,patch]": np.outer(people, sizes),
        "C[age,age]": contacts,
        "M[patch,patch]": mobility,
    }
    return keys_of(
        "patches", strata={"patch": patches}, parameters=values, initial={"I[age,patch]": seeds}
    )


def vector_host_keys(patches: int) -> Keys:
    sizes, mobility = gravity(patches)
    values = {"K[patch]": 20000 * patches * sizes, "M[patch,patch]": mobility}
    return keys_of("vector_host", strata={"patch": patches}, parameters=values)
