import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from symepi import Model, simulate
from symepi.simulation.generate import generated_files


def ring(patches):
    steps = np.arange(patches)
    rows, columns = np.tile(steps, 2), np.concatenate([steps + 1, steps - 1]) % patches
    return sparse.coo_array((np.repeat([0.02, 0.005], patches), (rows, columns)))


def contacts(ages):
    return np.random.default_rng(1).uniform(0, 2, (ages, ages)) * (1 - np.eye(ages, k=1))


def metapopulation(ages, patches):
    return Model(
        strata={"age": [f"group {a}" for a in range(ages)], "patch": patches},
        reactions={
            "infection": "S[a,p] -> I[a,p] : beta * season * S[a,p] * sum(b, C[a,b]*I[b,p]/N[b,p])",
            "recovery": "I[a,p] -> R[a,p] : I[a,p]/5",
            "travel": "I[a,p] -> I[a,q] : M[p,q]*I[a,p]",
            "ageing": "S[a,p] -> S[a+1,p] : S[a,p]/100",
        },
        define={
            "N[a,p]": "S[a,p] + I[a,p] + R[a,p]",
            "season": "1 + sin(t/5)/2",
            "ill": "sum(a, sum(p, I[a,p]))",
        },
        parameters={"beta": 0.2, "C[age,age]": contacts(ages), "M[patch,patch]": ring(patches)},
        initial={
            "S[age,patch]": "1000 - I",
            "I[age,patch]": 0,
            "I['group 0',0]": 10,
            "R[age,patch]": 0,
        },
        events={"campaign": {"at": 10, "set": {"S": "S/2", "R": "R + S/2"}}},
    )


def by_scipy(ages, patches, beta=0.2, travel=1):
    c, m = contacts(ages), travel * ring(patches).toarray()

    def slopes(t, y):
        s, i, r, _ = y.reshape(4, ages, patches)
        infection = beta * (1 + np.sin(t / 5) / 2) * s * (c @ (i / (s + i + r)))
        ageing = np.vstack([s[:-1] / 100, np.zeros(patches)])
        ds = -infection - ageing + np.roll(ageing, 1, axis=0)
        return np.ravel([ds, infection - i / 5 + i @ m - i * m.sum(axis=1), i / 5, infection])

    y = np.zeros((4, ages, patches))
    y[0], y[:2, 0, 0] = 1000, (990, 10)
    for span in ((0, 10), (10, 30)):
        y = solve_ivp(slopes, span, y.ravel(), "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
        y = y.reshape(4, ages, patches)
        if span[0] == 0:
            y[0], y[2] = y[0] / 2, y[2] + y[0] / 2
    return y


OUTPUTS = ["S", "I", "R", "infection", "ill", "C"]


@pytest.mark.parametrize(
    ("method", "ages", "patches"),
    [("auto", 2, 2), ("dop853", 3, 12), ("taylor", 3, 12), ("rosenbrock", 3, 12)],
)
def test_strata_agree_with_scipy(method, ages, patches):
    result = simulate(metapopulation(ages, patches), [0, 30], method=method, outputs=OUTPUTS)
    end, expected = result.sel(time=30), by_scipy(ages, patches)
    np.testing.assert_allclose(end[OUTPUTS[:4]].to_array(), expected, rtol=1e-6, atol=1e-8)
    assert end.ill == pytest.approx(expected[1].sum())
    np.testing.assert_array_equal(end.C, contacts(ages))
    assert result.S.dims == ("time", "age", "patch") and end.C.dims == ("age", "age_2")
    assert result.I.sel(age="group 0", patch=0, time=0) == 10


def test_a_sweep_over_a_sparse_matrix():
    scales = [0, 1, 2, 3, 4]
    matrices = [scale * ring(12).toarray() for scale in scales]
    result = simulate(metapopulation(3, 12), [30], parameters={"M": matrices, "beta": 0.3})
    for run in (0, 4):
        expected = by_scipy(3, 12, 0.3, scales[run])[1]
        np.testing.assert_allclose(result.I[run, 0], expected, rtol=1e-6, atol=1e-8)


def test_the_source_does_not_grow_with_the_strata():
    for method in ("dop853", "ssa"):
        small, large = (generated_files(metapopulation(4, n), method) for n in (10, 300))
        assert small["symepi_kernel.pyx"] == large["symepi_kernel.pyx"]


def test_large_ssa_has_the_means_of_a_linear_model():
    patches = 40
    model = Model(
        strata={"patch": patches},
        reactions={
            "travel": "X[p] -> X[q] : 20*M[p,q]*X[p]",
            "spill": "-> Y[p] : (1 + cos(t))*sum(q, M[q,p]*both[q]) + everyone/1000",
        },
        define={"both[p]": "2*X[p]", "everyone": "sum(p, X[p])"},
        parameters={"M[patch,patch]": ring(patches)},
        initial={"X[patch]": "200 if patch == 0 else 0", "Y[patch]": 0},
    )
    result = simulate(model, [8], method="ssa", runs=2000, seed=1).isel(time=0)
    m = ring(patches).toarray()
    generator = 20 * (m - np.diag(m.sum(axis=1)))
    times = np.linspace(0, 8, 801)
    x = np.array([200 * expm(generator * t)[0] for t in times])
    y = np.trapezoid((1 + np.cos(times))[:, None] * (2 * x @ m) + 0.2, times, axis=0)
    for sample, mean in ((result.X, x[-1]), (result.Y, y)):
        error = np.sqrt(np.maximum(sample.var("run"), mean) / 2000)
        assert (abs(sample.mean("run") - mean) < 4 * error + 1e-3).all()


def test_large_ssa_approaches_the_ode():
    model = metapopulation(3, 12)
    many = {"S": np.full((3, 12), 20_000.0), "I": np.full((3, 12), 500.0)}
    jumps = simulate(model, [15], method="ssa", runs=8, seed=1, initial=many, outputs=OUTPUTS)
    flow = simulate(model, [15], method="dop853", initial=many, outputs=OUTPUTS)
    np.testing.assert_allclose(jumps.I.mean(["run", "patch"]), flow.I.mean("patch"), rtol=0.02)
    assert ((jumps.S + jumps.I + jumps.R).sum(["age", "patch"]) == 36 * 20_500).all()
