"""The checker of Lyapunov functions: the identity for V', its signs, and LaSalle's step."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from symepi.analysis.algebra.rational import Polynomial, Ratio
from symepi.analysis.algebra.symbolic import Formula
from symepi.analysis.stability.certificates import Lyapunov, Part, Problem, Term, require
from symepi.analysis.stability.frame import Frame, Symbols, is_strongly_connected


def check_lyapunov(problem: Problem, certificate: Lyapunov) -> Frame:
    """Raises Rejected unless every positive solution is shown to tend to the equilibrium."""
    frame, parts = Frame(problem, certificate.chart), certificate.parts
    terms = [term for part in parts for term in part.terms]
    positive = {term.quantity for term in terms if not term.is_square}
    require(positive <= set(frame.variables), "a logarithm is not that of a variable")
    graph = {part.anchor: part.links for part in parts}
    require(parts and len(graph) == len(parts), "two parts have one anchor")
    require(is_strongly_connected(graph), "the parts have no positive weights")
    core = _bounded_by(frame, terms, positive)
    frame.check_closed(core, positive)
    for part in parts:
        _check_part(frame, part, core, positive)
    frame.check_chart()
    _check_drift(frame, parts, core)
    _check_lasalle(frame, parts, core, positive)
    frame.check_followers(core, positive)
    return frame


def deviation(frame: Frame, quantity: Formula) -> Ratio:
    return frame.of(quantity) - frame.starred(frame.of(quantity))


def relative(frame: Frame, formula: Formula) -> Ratio:
    return frame.of(formula) / frame.starred(frame.of(formula))


def derivative_of(frame: Frame, term: Term) -> Ratio:
    """Along solutions, for a weight of 1."""
    quantity = frame.of(term.quantity)
    speed = frame.field.total(
        frame.slope(quantity, y) * frame.equations[y] for y in frame.reads(quantity)
    )
    slope = deviation(frame, term.quantity)
    slope = slope if term.is_square else slope / quantity * frame.of(term.bend)
    return slope * (speed - frame.of(term.balance) * frame.starred(speed))


def logarithm_of(frame: Frame, ratio: Ratio) -> Iterator[tuple[Polynomial, int]]:
    """The irreducible factors that move, with their powers."""
    for side, sign in ((ratio.top, 1), (ratio.bottom, -1)):
        yield from ((p, sign * int(n)) for p, n in side.factor()[1] if frame.reads(p))


def _bounded_by(frame: Frame, terms: list[Term], positive: Symbols) -> set[sympy.Symbol]:
    """The variables of V, which is shown to grow without bound with each of them."""
    for term in terms:
        weight, quantity, bend = map(frame.of, (term.weight, term.quantity, term.bend))
        require(not frame.reads(weight) and frame.sign(weight) > 0, "a weight is not positive")
        require(frame.reads(quantity) <= set(frame.variables), "V holds a total")
        for slope in (frame.slope(quantity, y) for y in frame.reads(quantity)):
            require(not frame.reads(slope) and frame.sign(slope), "a quantity is not linear")
        require(frame.reads(bend) <= {term.quantity} and not frame.reads(bend.bottom), "a bad bend")
        require(frame.sign(bend) > 0, "a bend is not positive")
        require(frame.of(term.balance) and _is_defined(frame, term.balance, positive), "no balance")
    forms = [frame.reads(frame.of(term.quantity)) for term in terms]
    core: set[sympy.Symbol] = set()
    while fresh := [form for form in forms if len(form - core) == 1]:
        core.update(*fresh)
    require(all(form <= core for form in forms), "V does not bound its variables")
    return core


def _is_defined(frame: Frame, formula: Formula, positive: Symbols) -> bool:
    return bool(frame.sign(frame.field.whole(frame.of(formula).bottom), positive))


def _check_part(frame: Frame, part: Part, core: Symbols, positive: Symbols) -> None:
    field = frame.field
    weights = [*(each[0] for each in (*part.ratios, *part.squares)), *part.links.values()]
    for weight in map(frame.of, weights):
        require(not frame.reads(weight) and frame.sign(weight) > 0, "a weight is not positive")
    residual = field.total(
        frame.of(term.weight) * frame.settled(derivative_of(frame, term)) for term in part.terms
    )
    for weight, factor, quantity in part.squares:
        require(frame.reads(frame.of(factor), frame.of(quantity)) <= set(core), "a stray square")
        require(not frame.reads(frame.of(quantity).bottom), "a square has a pole")
        require(_is_defined(frame, quantity, ()) and _is_defined(frame, factor, positive), "a pole")
        require(frame.weak_sign(frame.of(factor)) > 0, "a square has a negative factor")
        residual += (
            frame.of(weight * factor) * deviation(frame, quantity) * deviation(frame, quantity)
        )
    links = [each for y, w in part.links.items() for each in ((-w, y), (w, part.anchor))]
    logarithms: dict[str, Ratio] = {}
    for weight, formula in (*part.ratios, *links):
        require(frame.reads(frame.of(formula)) <= set(core), "a stray ratio")
        require(frame.sign(frame.of(formula), positive) > 0, "a ratio is not positive")
        residual += frame.of(weight) * (relative(frame, formula) - field.one)
        for factor, power in logarithm_of(frame, frame.of(formula)):
            key = str(factor)
            logarithms[key] = logarithms.get(key, field.zero) + frame.of(weight * power)
    require(not residual and not any(logarithms.values()), "V' is not what the certificate says")


def _check_drift(frame: Frame, parts: tuple[Part, ...], core: Symbols) -> None:
    """While totals tend to their limits, they add at most C*exp(-b*t)*(1 + V) to V'."""
    drifting = frame.drifting
    if drifting.isdisjoint(frame.reads(*(frame.equations[y] for y in core))):
        return
    bounded = frame.bounded
    loose = [k for k, y in enumerate(frame.variables) if y not in bounded]
    count = len(frame.variables)
    for y in core:
        equation = frame.equations[y]
        require(frame.sign(frame.field.whole(equation.bottom)), "a denominator may vanish")
        is_linear = all(sum(p[k] for k in loose) <= 1 for p in frame.split(equation.top))
        require(y in bounded or is_linear, f"{y} may grow too fast")
    for part in parts:
        ratios = [frame.of(formula) for _, formula in part.ratios]
        absorbed = {
            tuple(a - b for a, b in zip(r.top.degrees(), r.bottom.degrees(), strict=True))[:count]
            for r in ratios
            if len(r.top) == len(r.bottom) == 1
        }
        for term in part.terms:
            change = derivative_of(frame, term)
            change -= frame.settled(change)
            below = change.bottom.term_content().degrees()[:count]
            for above in frame.split(change.top):
                powers = tuple(a - b for a, b in zip(above, below, strict=False))
                is_tame = min(powers) >= 0 and sum(powers[k] for k in loose) <= 1
                require(is_tame or powers in absorbed, "a total's drift is not absorbed")
            rest = frame.field.whole(change.bottom / change.bottom.term_content())
            require(frame.sign(rest), "a denominator may vanish")


def _check_lasalle(frame: Frame, parts: tuple[Part, ...], core: Symbols, positive: Symbols) -> None:
    """Only the equilibrium stays where V' = 0.

    There each y is y* times a number. `scale` names that number by a variable, or is 1 once known.
    """
    field, stars = frame.field, frame.chart.stars
    zeros = [relative(frame, m) - field.one for part in parts for _, m in part.ratios]
    squares = (square for part in parts for square in part.squares)
    zeros += [deviation(frame, q) for _, m, q in squares if frame.sign(frame.of(m), positive)]
    scale = {y: y for y in frame.variables if y in core}
    speeds = {y: frame.settled(frame.equations[y]) for y in scale}
    speeds = {y: (f - frame.starred(f)) / frame.of(stars[y]) for y, f in speeds.items()}
    while any(each != 1 for each in scale.values()):
        images = frame.images({y: stars[y] * each for y, each in scale.items()})
        # What keeps its ratio to another variable keeps that of their speeds.
        kept = (speeds[y] if each == 1 else speeds[y] - speeds[each] for y, each in scale.items())
        merges: list[tuple[Formula, Formula]] = []
        for equations, may_assume in (
            (zeros, False),
            (both := [*zeros, *kept], False),
            (both, True),
        ):
            for zero in () if merges else equations:
                assumed = len(frame.assumed)
                merge = _equal_scales(frame, zero.top.compose(*images), positive)
                if merge and (may_assume or len(frame.assumed) == assumed):
                    merges.append(merge)
                else:
                    del frame.assumed[assumed:]
        require(merges, "LaSalle's set is not shown to be the equilibrium alone")
        for first, second in merges:
            pair = (scale[first], scale.get(second, second))
            old, new = pair[::-1] if pair[0] == 1 else pair
            scale = {y: new if each == old else each for y, each in scale.items()}


def _equal_scales(
    frame: Frame, zero: Polynomial, positive: Symbols
) -> tuple[Formula, Formula] | None:
    """Two scales that are equal, since their difference divides `zero` and the rest has a sign."""
    present = sorted(frame.reads(zero), key=frame.position.__getitem__)
    pairs = [(y, sympy.S.One) for y in present]
    pairs += [(y, x) for k, y in enumerate(present) for x in present[:k]]
    for first, second in pairs if len(present) <= 4 else ():
        rest, difference = zero, frame.field.of(first - second).top
        while not (division := divmod(rest, difference))[1]:
            rest = division[0]
        if rest is not zero and frame.sign(frame.field.whole(rest), positive):
            return first, second
    return None
