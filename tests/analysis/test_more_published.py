"""Published models of other kinds: R0 against its closed form, and equilibria against SciPy.

The equations are typed from memory in their papers' forms, with partly our own numbers.
"""

from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from symepi import Model, analyze


def numbers(text):
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split())}


@dataclass
class Paper:
    equations: dict
    parameters: str
    initial: str
    infected: str
    r0: str
    define: dict = field(default_factory=dict)

    def model(self):
        values = {"parameters": numbers(self.parameters), "initial": numbers(self.initial)}
        return Model(equations=self.equations, define=self.define, **values)

    def evaluate(self, texts, x=()):
        names = numbers(self.parameters) | dict(zip(numbers(self.initial), x, strict=False))
        for name, text in self.define.items() if len(x) else ():
            names[name] = eval(text, {}, names)
        return [eval(text.replace("^", "**"), vars(np).copy(), names) for text in texts]

    def slopes(self, time, x):
        return self.evaluate([self.equations[name] for name in numbers(self.initial)], x)


PAPERS = {
    "Tien and Earn 2010, a waterborne pathogen, rescaled": Paper(
        {
            "s": "mu - bW*w*s - bI*s*i - mu*s",
            "i": "bW*w*s + bI*s*i - gamma*i - mu*i",
            "w": "xi*(i - w)",
            "r": "gamma*i - mu*r",
        },
        "mu=0.02 bW=0.6 bI=0.25 gamma=0.3 xi=0.1",
        "s=0.99 i=0.01 w=0 r=0",
        "i w",
        "(bI + bW)/(gamma + mu)",
    ),
    "Kribs-Zaleta and Velasco-Hernandez 2000, a leaky vaccine, reduced": Paper(
        {
            "I": "beta*(N - I - (1 - sigma)*V)*I/N - (mu + c)*I",
            "V": "phi*(N - I - V) - sigma*beta*V*I/N - (mu + theta)*V",
        },
        "beta=3 N=1000 sigma=0.2 mu=0.01 c=1 phi=0.3 theta=0.02",
        "I=400 V=100",
        "I",
        "beta/(mu + c)*(mu + theta + sigma*phi)/(mu + theta + phi)",
    ),
    "Bauch 2005, imitation of vaccinators": Paper(
        {
            "S": "mu*(1 - x) - beta*S*I - mu*S",
            "I": "beta*S*I - gamma*I - mu*I",
            "x": "kappa*x*(1 - x)*(-1 + omega*I)",
        },
        "mu=0.05 beta=1 gamma=0.1 kappa=0.005 omega=8",
        "S=0.3 I=0.05 x=0.4",
        "I",
        "beta/(gamma + mu)",
    ),
    "Wodarz 2003, killer cells and antibodies": Paper(
        {
            "x": "lam - d*x - beta*x*v",
            "y": "beta*x*v - a*y - p*y*z",
            "v": "k*y - u*v - q*v*w",
            "w": "g*v*w - h*w",
            "z": "c*y*z - b*z",
        },
        "lam=10 d=0.1 beta=0.03 a=0.2 p=1 k=2.5 u=1 q=1 g=0.2 h=0.2 c=0.2 b=0.2",
        "x=100 y=0 v=1 w=0.1 z=0.1",
        "y v",
        "beta*lam*k/(d*a*u)",
    ),
    "Rodrigues, Monteiro and Torres 2013, dengue with an aquatic stage": Paper(
        {
            "Sh": "muh*Nh - (B*bmh*Im/Nh + muh)*Sh",
            "Ih": "B*bmh*Im/Nh*Sh - (etah + muh)*Ih",
            "Rh": "etah*Ih - muh*Rh",
            "Am": "phi*(1 - Am/(k*Nh))*(Sm + Im) - (etaA + muA)*Am",
            "Sm": "etaA*Am - (B*bhm*Ih/Nh + mum)*Sm",
            "Im": "B*bhm*Ih/Nh*Sm - mum*Im",
        },
        "Nh=480000 B=0.8 bmh=0.375 bhm=0.375 muh=0.01 etah=0.333 mum=0.1 phi=6 "
        "muA=0.25 etaA=0.08 k=3",
        "Sh=479990 Ih=10 Rh=0 Am=1440000 Sm=1440000 Im=0",
        "Ih Im",
        "sqrt(k*B^2*bhm*bmh*(phi*etaA - mum*(etaA + muA))/(phi*(etah + muh)*mum^2))",
    ),
    "Lipsitch, Nowak, Ebert and May 1995, vertical and horizontal transmission": Paper(
        {
            "X": "(bx*X + e*Y)*(1 - X - Y) - ux*X - c*X*Y",
            "Y": "Y*(by*(1 - X - Y) - uy + c*X)",
        },
        "bx=1 by=0.5 e=0.1 ux=0.2 uy=0.4 c=0.8",
        "X=0.8 Y=0.01",
        "Y",
        "c/uy*(1 - ux/bx) + by*ux/(bx*uy)",
    ),
    "Legrand and others 2007, Ebola in hospitals and at funerals": Paper(
        {
            "S": "-1/N*(bI*S*I + bH*S*H + bF*S*F)",
            "E": "1/N*(bI*S*I + bH*S*H + bF*S*F) - alpha*E",
            "I": "alpha*E - (gh*th + gi*(1 - th)*(1 - d1) + gd*(1 - th)*d1)*I",
            "H": "gh*th*I - (gdh*d2 + gih*(1 - d2))*H",
            "F": "gd*(1 - th)*d1*I + gdh*d2*H - gf*F",
            "R": "gi*(1 - th)*(1 - d1)*I + gih*(1 - d2)*H + gf*F",
        },
        "N=200000 bI=0.588 bH=0.794 bF=7.653 alpha=1 gh=1.4 gi=0.7 gd=0.73 gf=3.5 gdh=1.52 gih=1.4 "
        "th=0.67 d1=0.8 d2=0.8",
        "S=199000 E=400 I=300 H=200 F=100 R=0",
        "E I H F",
        "(bI + gh*th*(bH + bF*gdh*d2/gf)/(gdh*d2 + gih*(1 - d2)) + gd*(1 - th)*d1*bF/gf)"
        "/(gh*th + gi*(1 - th)*(1 - d1) + gd*(1 - th)*d1)",
    ),
    "Li, Graef, Wang and Karsai 1999, proportions of a changing population": Paper(
        {
            "s": "b - b*s - lam*i*s + alpha*i*s",
            "e": "lam*i*s - (eps + b)*e + alpha*i*e",
            "i": "eps*e - (gamma + alpha + b)*i + alpha*i^2",
            "r": "gamma*i - b*r + alpha*i*r",
        },
        "b=0.1 lam=2 alpha=0.2 eps=0.5 gamma=0.3",
        "s=0.9 e=0.05 i=0.05 r=0",
        "e i",
        "lam*eps/((eps + b)*(gamma + alpha + b))",
    ),
}


@pytest.mark.parametrize("name", PAPERS)
def test_r0(name):
    paper = PAPERS[name]
    analysis = analyze(paper.model())
    assert analysis.infected == tuple(paper.infected.split())
    assert analysis.r0_value == pytest.approx(paper.evaluate([paper.r0])[0], rel=1e-9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [name for name in PAPERS if "Ebola" not in name])
def test_the_solution_ends_at_a_stable_endemic_equilibrium(name):
    paper = PAPERS[name]
    start = list(numbers(paper.initial).values())
    end = solve_ivp(paper.slopes, (0, 3e4), start, "LSODA", rtol=1e-10, atol=1e-13).y[:, -1]
    stable = [e for e in analyze(paper.model()).equilibria if e.stable and e.endemic]
    assert pytest.approx(end, rel=1e-6, abs=1e-9) in [list(e.state.values()) for e in stable]


def radius(f, v):
    return np.abs(np.linalg.eigvals(f @ np.linalg.inv(v))).max()


def test_lajmanovich_and_yorke_1976_gonorrhea_in_groups():
    beta = np.array([[0, 0.004, 0.001], [0.003, 0, 0.002], [0.001, 0.0005, 0.001]])
    c, alpha = np.array([100, 200, 400]), np.array([0.3, 0.2, 0.5])
    model = Model(
        strata={"group": 3},
        equations={
            "y[i]": "-alpha[i]*y[i] + sum(j, beta[j,i]*c[i]*y[j]) - sum(j, beta[j,i]*y[i]*y[j])"
        },
        parameters={
            "beta[group,group]": beta.tolist(),
            "c[group]": c.tolist(),
            "alpha[group]": alpha.tolist(),
        },
        initial={"y[group]": 1},
    )
    assert analyze(model).r0_value == pytest.approx(radius(c[:, None] * beta.T, np.diag(alpha)))
    end = solve_ivp(lambda _, y: (c - y) * (y @ beta) - alpha * y, (0, 500), [1, 1, 1], rtol=1e-10)
    assert list(analyze(model).equilibria[1].state.values()) == pytest.approx(end.y[:, -1])


def test_hethcote_2000_ages_with_ageing():
    c, d = np.array([0.2, 0.1, 0]), np.array([0.01, 0.02, 0.05])
    mixing = np.array([[3, 1, 0.5], [1, 2, 1], [0.5, 1, 1]])
    model = Model(
        strata={"age": 3},
        equations={
            "s[i]": "B*(i == 0) + c[i-1]*s[i-1] - (lam[i] + c[i] + d[i])*s[i]",
            "e[i]": "lam[i]*s[i] + c[i-1]*e[i-1] - (eps + c[i] + d[i])*e[i]",
            "y[i]": "eps*e[i] + c[i-1]*y[i-1] - (gamma + c[i] + d[i])*y[i]",
        },
        define={"lam[i]": "sum(j, b[i,j]*y[j])"},
        parameters={"B": 0.04, "eps": 2, "gamma": 0.5}
        | {"c[age]": c.tolist(), "d[age]": d.tolist(), "b[age,age]": mixing.tolist()},
        initial={"s[age]": 0.3, "e[age]": 0, "y[age]": 0.01},
    )
    ageing, one = np.diag(c + d) - np.diag(c[:-1], -1), np.eye(3)
    s = np.linalg.solve(ageing, [0.04, 0, 0])
    v = (ageing + 2 * one) @ (ageing + 0.5 * one) / 2
    assert analyze(model).r0_value == pytest.approx(radius(s[:, None] * mixing, v))
