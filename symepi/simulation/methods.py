"""The list of methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from symepi.codegen.method import Method, Record
from symepi.errors import ModelError, Place, listing, shorten, suggest
from symepi.language.declaration import read_size
from symepi.model.model import Model, memoized, network_of, start_of, system_of
from symepi.model.network import Network
from symepi.model.switches import SwitchedRates
from symepi.ode.method import AdaptiveMethod
from symepi.ode.variational import VariationalNetwork, variational_family

_HAIRER = "Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I"
_STIFF = "Hairer and Wanner, Solving Ordinary Differential Equations II"
_TSITOURAS = (
    "Tsitouras, Runge-Kutta pairs of order 5(4) satisfying only the first column assumption"
)
_SHAMPINE = "Shampine and Reichelt, The MATLAB ODE Suite"
_JORBA = "Jorba and Zou, A software package for the numerical integration of ODEs"
_SSP = "Gottlieb, Ketcheson and Shu, Strong Stability Preserving Time Discretizations"
_MONOTONE = "Hundsdorfer, Ruuth and Spiteri, Monotonicity-preserving linear multistep methods"
_NSFD = "Anguelov and Popova, Reliable simulations for applied dynamical models"
_SEQUENTIAL = "Mehdizadeh Khalsaraei and others, An explicit positivity preserving scheme"
_BURCHARD = "Burchard, Deleersnijder and Meister, A conservative Patankar-type discretisation"
_KOPECZ = "Kopecz and Meister, Third order modified Patankar-Runge-Kutta discretizations"
_GILLESPIE = "Gillespie, Exact stochastic simulation of coupled chemical reactions"
_TRAPEZOID = "Anderson and Mattingly, A weak trapezoidal method"
_KRATZ = "Kratz, Pardoux and Samegni Kepgnou, Numerical methods for compartmental models"
_POSTLEAP = "Anderson, Incorporating postleap checks in tau-leaping"
_BRETO = "Bretó, He, Ionides and King, Time series analysis via mechanistic models"
_STRANG = "Strang, On the construction and comparison of difference schemes"

_RUNGE_KUTTA = "ode.runge_kutta.RungeKutta", "ode/runge_kutta"
_MULTISTEP = "ode.multistep.Multistep", "ode/multistep"
_PATANKAR = "ode.patankar.Patankar", "ode/patankar"
_LEAP = "stochastic.leaps.Leap", "stochastic/leap"


def _scheme(name: str, home: str, template: str, order: int, citation: str, *data: Any) -> Record:
    return Record(name, home, template, order, citation, fixed_step=True, coefficients=data)


def _positive(*fields: Any) -> Record:
    return replace(_scheme(*fields), positive=True)


_RECORDS = (
    Record("taylor", "ode.taylor.Taylor", "ode/taylor", None, _JORBA),
    Record("tsit5", "ode.tsit5.Tsit5", "ode/tsit5", 5, _TSITOURAS),
    Record("dop853", "ode.dop853.Dop853", "ode/dop853", 8, _HAIRER),
    Record("bdf", "ode.bdf.Bdf", "ode/bdf", None, _SHAMPINE),
    Record("rosenbrock", "ode.rosenbrock.Rosenbrock", "ode/rosenbrock", 4, _STIFF),
    _scheme("euler", *_RUNGE_KUTTA, 1, _HAIRER),
    _scheme("heun", *_RUNGE_KUTTA, 2, _HAIRER),
    _scheme("rk4", *_RUNGE_KUTTA, 4, _HAIRER),
    _scheme("ssprk33", *_RUNGE_KUTTA, 3, _SSP),
    _scheme("ssprk42", *_RUNGE_KUTTA, 2, _SSP),
    Record("runge-kutta", *_RUNGE_KUTTA, None, _HAIRER),
    _scheme("ab2", *_MULTISTEP, 2, _HAIRER, "1 0", "3/2 -1/2"),
    _scheme("ebdf2", *_MULTISTEP, 2, _MONOTONE, "4/3 -1/3", "4/3 -2/3", "1/2"),
    _scheme("sspm42", *_MULTISTEP, 2, _SSP, "8/9 0 0 1/9", "4/3 0 0 0"),
    _scheme("implicit-euler", "ode.implicit_euler.ImplicitEuler", "ode/implicit_euler", 1, _STIFF),
    _positive("nsfd", "ode.nsfd.Nsfd", "ode/patankar", 1, _NSFD, "euler", (0,)),
    _positive(
        "nsfd-explicit", "ode.nsfd_explicit.NsfdExplicit", "ode/nsfd_explicit", 1, _SEQUENTIAL
    ),
    # MPRK22(1) and MPRK43(1, 1/2). Others of these families divide by powers of the old state,
    # which stalls or loses order at an empty compartment.
    _positive("mpe", *_PATANKAR, 1, _BURCHARD, "euler", (0,)),
    _positive("mprk22", *_PATANKAR, 2, _BURCHARD, "heun", (0, 1)),
    _positive("mprk43", *_PATANKAR, 3, _KOPECZ, "ssprk33", (0, 1, 1, 3), "heun"),
    Record("ssa", "stochastic.ssa.Ssa", "stochastic/ssa_tree", None, _GILLESPIE),
    Record("binomial", "stochastic.binomial.Binomial", "stochastic/binomial", 1, _BRETO),
    Record("tau", "stochastic.tau.Tau", "stochastic/leap", 2, _TRAPEZOID),
    Record("tau-explicit", *_LEAP, 1, _KRATZ),
    Record("tau-implicit", *_LEAP, 1, _KRATZ),
    Record("tau-midpoint", *_LEAP, 1, _KRATZ),
    Record("tau-bridge", "stochastic.bridge.Bridge", "stochastic/bridge", None, _POSTLEAP),
    Record("hybrid", "stochastic.hybrid.Hybrid", "stochastic/hybrid", None, _STRANG),
)
RECORDS = {record.name: record for record in _RECORDS}
METHODS = ("auto", *RECORDS)


def record_of(name: object) -> Record:
    if not isinstance(name, str) or name not in RECORDS:
        remedy = suggest(name, METHODS, f"The methods are {listing(METHODS, 40)}.")
        raise ModelError(f"there is no method '{shorten(str(name))}'", Place(("method",)), remedy)
    return RECORDS[name]


def reads_values(name: object) -> bool:
    return isinstance(name, str) and name in RECORDS and RECORDS[name].family.reads_values


def dynamics_of(
    model: Model,
    outputs: Sequence[str] | None,
    scaled: bool = False,
    variational: bool = False,
    stochastic: bool = False,
) -> SwitchedRates:
    if variational:
        key = ("variational", None if outputs is None else tuple(outputs))
        network: Network = memoized(
            model, key, lambda: VariationalNetwork(start_of(model).layout, outputs)
        )
    else:
        network = network_of(model, outputs, scaled, for_slopes=not stochastic)
    return memoized(model, ("dynamics", network), lambda: SwitchedRates(network))


def make_method(
    name: str,
    model: Model,
    outputs: Sequence[str] | None,
    options: Mapping[str, Any],
    variational: bool = False,
) -> Method:
    record = record_of(name)
    family = record.family
    if variational:
        if not issubclass(family, AdaptiveMethod):
            cause = f"sensitivities are not solved with '{name}'"
            raise ModelError(cause, Place(("method",)), "Use auto, dop853 or rosenbrock.")
        family = variational_family(family)
    if family.stochastic:
        options = {**options, "size": read_size(options.get("size")) or system_of(model).size}
    scaled = family.stochastic and options["size"] is not None
    return family(
        record, model, dynamics_of(model, outputs, scaled, variational, family.stochastic), options
    )
