"""Profile likelihoods, and the intervals that they give."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from symepi.errors import ModelError, SymepiError, SymepiWarning
from symepi.inference.derived import Derived
from symepi.inference.optimize import Density, Summit, climb
from symepi.inference.scales import SearchScale
from symepi.language.system import Floats

# So many steps that double take an interval to be open, as does this far a walk on a log scale.
_MOST_STEPS, _FARTHEST = 60, 25
# Heights that differ by less are the same maximum.
AGREEMENT = 0.01


@dataclass(frozen=True)
class Profile:
    """The greatest `log_likelihoods` with a quantity held at each of `values`, and the interval.

    The `verdict` is "closed", "open below", "open above" or "open". An open end is one that the
    data do not set: it is as far as the ranges allow, and may be infinite.
    """

    name: str
    estimate: float
    lower: float
    upper: float
    level: float
    verdict: str
    values: Floats
    log_likelihoods: Floats

    def __str__(self) -> str:
        interval = f"{100 * self.level:g}% interval {self.lower:.4g} to {self.upper:.4g}"
        return f"{self.name} = {self.estimate:.4g}, {interval} ({self.verdict})"


class Surface(NamedTuple):
    """A log-likelihood on its scale, its covariance there, and its maxima, the highest first."""

    density: Density
    scale: SearchScale
    covariance: Floats
    summits: Sequence[Summit]


class _Point(NamedTuple):
    """`position` is along the walk's own axis, on which the quantity has its `value`."""

    position: float
    value: float
    height: float
    z: Floats


# The highest point at about a position, from a starting point. The last number is the step.
_Hold = Callable[[float, Floats, float], _Point]


def profile_value(surface: Surface, index: int, name: str, level: float) -> Profile:
    scale, top = surface.scale, surface.summits[0]
    far = {"neginf": top.z[index] - _FARTHEST, "posinf": top.z[index] + _FARTHEST}
    reach = np.nan_to_num([scale.low[index], scale.high[index]], **far)

    def hold(position: float, z: Floats, step: float) -> _Point:
        low, high = scale.low.copy(), scale.high.copy()
        low[index] = high[index] = position = float(np.clip(position, *reach))
        found = climb(surface.density, z, low, high)
        return _Point(position, float(scale.values(found.z)[index]), *found)

    def value(z: Floats) -> float:
        return float(scale.values(z)[index])

    step = min(0.5 * math.sqrt(surface.covariance[index, index]), 0.2)
    first = _Point(top.z[index], value(top.z), *top)
    limits = value(scale.low), value(scale.high)
    return _profile(surface, name, level, hold, first, step, value, limits)


def profile_derived(surface: Surface, quantity: Derived, name: str, level: float) -> Profile:
    """A spring pulls the quantity towards each position. Where it comes to rest is exact."""
    scale, top = surface.scale, surface.summits[0]
    estimate = quantity(scale.values(top.z))

    def value(z: Floats) -> float:
        try:
            return quantity(scale.values(z))
        except (SymepiError, ArithmeticError):
            return math.nan

    def slopes(z: Floats, among: Sequence[int]) -> Floats:
        found = np.zeros(len(z))
        for k in among:
            ends = [
                (z + w * np.eye(1, len(z), k)[0]).clip(scale.low, scale.high) for w in (-1e-5, 1e-5)
            ]
            found[k] = (value(ends[1]) - value(ends[0])) / (ends[1][k] - ends[0][k])
        return found

    every = range(len(top.z))
    at_top, nearby = (slopes(z, every) for z in (top.z, (top.z + 0.01).clip(scale.low, scale.high)))
    moving = np.flatnonzero((at_top != 0) | (nearby != 0)).tolist()
    if not (math.isfinite(estimate) and np.isfinite(at_top).all() and moving):
        cause = (
            "does not depend on" if math.isfinite(estimate) and not moving else "has no slope by"
        )
        raise ModelError(f"'{name}' {cause} the estimated values")

    def hold(position: float, z: Floats, step: float) -> _Point:
        def pulled(z: Floats) -> tuple[float, Floats]:
            (height, gradient), gap = surface.density(z), 3 * (value(z) - position) / step
            return height - gap * gap / 2, gradient - 3 * gap / step * slopes(z, moving)

        z = climb(pulled, z, scale.low, scale.high).z
        return _Point(at := value(z), at, surface.density(z)[0], z)

    slope = at_top if at_top.any() else nearby
    step = min(0.5 * math.sqrt(slope @ surface.covariance @ slope), 0.2 * np.abs(slope).max())
    return _profile(surface, name, level, hold, _Point(estimate, estimate, *top), step, value, None)


def _profile(
    surface: Surface,
    name: str,
    level: float,
    hold: _Hold,
    top: _Point,
    step: float,
    value: Callable[[Floats], float],
    limits: tuple[float, float] | None,
) -> Profile:
    cut, points = top.height - chdtri(1, 1 - level) / 2, [top]
    rivals = [summit.z for summit in surface.summits if summit.height > cut]

    def best(position: float, near: _Point, step: float) -> _Point:
        found = hold(position, near.z, step)
        # The ridge that was followed may not be the highest.
        for z in rivals[:3] if not found.height > cut else ():
            other = hold(position, z, step)
            is_as_far = abs(other.position - position) <= abs(found.position - position) + step / 10
            found = other if is_as_far and other.height > found.height + 1e-6 else found
        points.append(found)
        return found

    ends, is_open = [], []
    for side, sign in enumerate((-1, 1)):
        end, is_closed = _walk(best, top, sign * step, cut)
        ends.append(end.value if is_closed or limits is None else limits[side])
        is_open.append(not is_closed)
    lower, upper = ends
    verdict = ["closed", "open below", "open above", "open"][is_open[0] + 2 * is_open[1]]

    if (highest := max(point.height for point in points)) > top.height + AGREEMENT:
        message = f"the profile of {name} rises to {highest:.6g}, above the fit: use more starts"
        warnings.warn(message, SymepiWarning, stacklevel=4)
    slack = 1e-6 * (upper - lower)
    if outside := [x for x in map(value, rivals) if x < lower - slack or x > upper + slack]:
        message = (
            f"another maximum, at {name} = {outside[0]:.4g}, is as good but outside the interval"
        )
        warnings.warn(message, SymepiWarning, stacklevel=4)
    curve = sorted({p.value: p.height for p in points if math.isfinite(p.value)}.items())
    return Profile(name, top.value, lower, upper, level, verdict, *np.array(curve).T)


def _walk(
    best: Callable[[float, _Point, float], _Point], top: _Point, step: float, cut: float
) -> tuple[_Point, bool]:
    """The last point on one side that is above the cut, and whether the next is below it."""
    inside, aim, fall = top, top.position, top.height - cut
    for _ in range(_MOST_STEPS):
        found = best(aim + step, inside, abs(step))
        if not found.height > cut:
            break
        if (found.position - inside.position) / step < 1e-3:
            return found, False
        # The root of the fall is linear in the position, where the likelihood is normal.
        before, after = (math.sqrt(max(top.height - p.height, 0) / fall) for p in (inside, found))
        inside, aim = found, aim + step
        step *= 2 if after - before < 0.15 else 1
    else:
        return inside, False
    known = {aim: inside, aim + step: found}

    def excess(position: float) -> float:
        if position not in known:
            known[position] = best(position, inside, abs(step))
        return float(np.fmax(known[position].height - cut, -10 * fall))

    excess(root := brentq(excess, aim, aim + step, xtol=1e-5 * abs(step)))
    # Where runs begin to fail, the likelihood drops at once and the data have not set the end.
    has_failed = any(
        not math.isfinite(p.height) for at, p in known.items() if abs(at - root) < 1e-4 * abs(step)
    )
    nearest = min(
        (at for at in known if math.isfinite(known[at].height)), key=lambda at: abs(at - root)
    )
    return known[nearest], not (has_failed and known[nearest].height > cut + AGREEMENT)
