"""The summary of an analysis, as text for a terminal."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from symepi.errors import listing, shorten
from symepi.model.rounding import rounded_down

Lines = Iterator[str]
_MOST_ROWS = 20
_WIDEST_FORMULA = 600
_ONLY_WHERE_FOUND = {"periodic_r0", "type_reproduction_numbers", "invasion_numbers"}


def text_of(summary: Mapping[str, Any]) -> str:
    lines = [shorten(summary["model"], 100)] if summary["model"] else []
    lines += summary["notes"]
    for heading, parts in _SECTIONS.items():
        lines += ["", heading]
        reasons = set()
        for key, (label, write) in parts.items():
            part = summary[key]
            if not _is_missing(part):
                lines += (f"  {line}" for line in write(part, summary))
            elif part["unavailable"] not in reasons and key not in _ONLY_WHERE_FOUND:
                reasons.add(part["unavailable"])
                lines.append(
                    f"  {label}: none, since {part['unavailable']}. {part['remedy']}".rstrip()
                )
    return "\n".join(lines).lstrip() + "\n"


def _is_missing(part: Any) -> bool:
    return isinstance(part, dict) and isinstance(part.get("unavailable"), str) and "remedy" in part


def _number(value: float | None) -> str:
    return "not finite" if value is None else f"{value:.6g}"


def _formula(formula: str) -> str:
    return formula if len(formula) <= _WIDEST_FORMULA else "(a long formula; see --json)"


def _valued(formula: str | None, value: float | None) -> str:
    """A formula with its number, or just the number where the formula says no more."""
    try:
        float(formula or 0)
    except ValueError:
        return f"{_formula(str(formula))} = {_number(value)}"
    return _number(value)


def _state(state: Mapping[str, float]) -> str:
    return listing(f"{name} = {_number(value)}" for name, value in state.items())


def _some(rows: list[str]) -> Lines:
    yield from rows[:_MOST_ROWS]
    if len(rows) > _MOST_ROWS:
        yield f"and {len(rows) - _MOST_ROWS:,} more"


def _claim(claim: Any, _: Any = None) -> Lines:
    reason = f" ({claim['reason']})" if claim["reason"] else ""
    yield f"{claim['statement']}: {claim['verdict']}{reason}"


def _equations(equations: Any, _: Any) -> Lines:
    return _some([f"{name}' = {_formula(right)}" for name, right in equations.items()])


def _positivity(claim: Any, _: Any) -> Lines:
    yield from _claim(claim)
    if claim["point"]:
        yield f"  at {_state(claim['point'])}"


def _laws(laws: Any, _: Any) -> Lines:
    def total(law: Any) -> str:
        terms = [name if w == 1 else f"{w:g}*{name}" for name, w in law["weights"].items()]
        return " + ".join(terms[:12] + ["..."] * (len(terms) > 12)).replace("+ -", "- ")

    rows = [f"Conserved: {total(law)} = {_number(law['total'])}" for law in laws]
    return _some(rows or ["No total is conserved."])


def _region(region: Any, _: Any) -> Lines:
    yield from _some(
        [
            f"Invariant region: {bound['total']} <= {_valued(bound['limit'], bound['value'])}"
            for bound in region["bounds"]
            if not bound["conserved"]
        ]
    )
    yield from _claim(region["bounded"])
    if not region["contains_start"]:
        yield "The initial state lies outside this region."


def _r0(formula: str, summary: Any) -> Lines:
    yield f"R0 = {_valued(formula, summary['r0_value'])}"


def _periodic(found: Any, _: Any) -> Lines:
    yield f"Periodic R0 = {_number(found['value'])}, for the period {found['period']:g}"
    for key, label in (("momentary", "at one time"), ("averaged", "averaged")):
        if found[key] is not None:
            yield f"  With the rates {label}, which is no threshold: {_number(found[key])}"


def _types(numbers: Any, _: Any) -> Lines:
    for name, found in numbers.items():
        if _is_missing(found):
            continue
        effect = "the other types sustain the infection"
        if found["protect"] is not None:
            effect = f"the share to protect is {found['protect']:.4g}"
        value = _valued(found["formula"], found["value"])
        yield f"Type reproduction number of {name}: {value}; {effect}"


def _invasions(numbers: Any, _: Any) -> Lines:
    for name, found in numbers.items():
        if _is_missing(found):
            yield f"Invasion number of {name}: none, since {found['unavailable']}."
        else:
            yield f"Invasion number of {name}: {_valued(found['formula'], found['value'])}"
            doubt = "" if found["is_stable"] else ", not shown to be stable,"
            yield f"  at the resident's equilibrium{doubt} {_state(found['resident'])}"


def _infected(names: Any, summary: Any) -> Lines:
    yield f"Infected: {listing(names, 40)}"
    yield f"New infections: {listing(summary['infections'], 40)}"


def _disease_free(found: Any, _: Any) -> Lines:
    yield f"Disease-free state: {found['choice']}"
    formulas = {name: f for name, f in (found["formulas"] or {}).items() if f != name}
    present = [f"  {n} = {_valued(formulas.get(n), x)}" for n, x in found["state"].items() if x]
    yield from _some(present)


def _conditions(claims: Any, _: Any) -> Lines:
    if all(claim["verdict"] == "holds" for claim in claims):
        yield "The conditions of van den Driessche and Watmough hold."
    for claim in claims:
        if claim["verdict"] != "holds":
            yield from _claim(claim)


def _routes(routes: Any, _: Any) -> Lines:
    if len(routes) > 1:
        yield "Routes:"
        yield from _some(
            [
                f"  {r['compartment']} by {r['reaction']}: {_valued(r['formula'], r['value'])}"
                for r in routes
            ]
        )


def _elasticities(elasticities: Any, summary: Any) -> Lines:
    width = max(map(len, ["Parameter", *elasticities]))
    yield f"{'Parameter':{width}}  Elasticity  R0 = 1 at"
    rows = []
    for name, elasticity in elasticities.items():
        critical = summary["critical_values"].get(name)
        at = "" if critical is None else "-" if _is_missing(critical) else _critical(critical)
        rows.append(f"{name:{width}}  {elasticity:+10.4f}  {at}".rstrip())
    yield from _some(rows)


def _critical(critical: Any) -> str:
    return _number(critical["value"]) + (" times its entries" if critical["is_factor"] else "")


def _equilibria(equilibria: Any, summary: Any) -> Lines:
    verdicts = {True: "stable", False: "unstable", None: "stability undecided"}
    checks = summary["routh_hurwitz"]
    for k, each in enumerate(equilibria):
        at = "; for example" if each["dimension"] else ","
        yield f"{k + 1}. {each['description']}{at} {verdicts[each['stable']]}:"
        yield f"   {_state(each['state'])}"
        values = [
            _number(real) + (f" ± {imaginary:.6g}i" if imaginary else "")
            for real, imaginary in each["eigenvalues"]
            if not imaginary or imaginary > 0
        ]
        yield f"   eigenvalues: {listing(values, 8) or 'none'}"
        conditions = None if _is_missing(checks) else checks[k]["conditions"]
        if conditions is not None and "False" not in conditions:
            written = " and ".join(conditions) or "it exists"
            yield f"   Routh-Hurwitz: stable where {_formula(written)}"


def _endemic_forms(forms: Any, _: Any) -> Lines:
    for form in forms:
        if form["polynomial"]:
            yield f"An endemic {form['unknown']} is a root of {_formula(form['polynomial'])}"
        else:
            yield "An endemic equilibrium, where it is non-negative:"
            yield from (f"  {name} = {_formula(x)}" for name, x in form["state"].items())


def _endemic_stability(claim: Any, _: Any) -> Lines:
    yield from _claim(claim)
    if claim["lyapunov"]:
        yield f"  V = {_formula(claim['lyapunov'])}"


def _bifurcation(found: Any, _: Any) -> Lines:
    at = _valued(found["critical"], found["critical_value"])
    yield f"{found['direction'].capitalize()}, at {found['parameter']} = {at}"
    yield from (f"{key} = {_valued(found[key], found[f'{key}_value'])}" for key in "ab")
    if found["condition"] in ("True", "False"):
        yield "The direction is the same for all positive parameters."
    elif found["condition"]:
        yield f"It is backward where {_formula(found['condition'])}"


def _continuation(found: Any, _: Any) -> Lines:
    low, high = map(_number, found["span"])
    yield f"As {found['parameter']} runs from {low} to {high}:"
    for point in found["points"]:
        r0 = "" if point["r0"] is None else f", where R0 = {_number(point['r0'])}"
        yield f"  a {point['kind'].replace('hopf', 'Hopf')} point at {_number(point['value'])}{r0}"
    if not found["points"]:
        yield "  no equilibrium was seen to change its stability"


def _splitting(found: Any, summary: Any) -> Lines:
    yield "f = A(x) x + b, with I - phi*A an M-matrix for every phi >= 0 (--json lists A and b)"


def _q(q: float, summary: Any) -> Lines:
    yield f"Q = {_number(q)}, {summary['nsfd_q_source']}"


def _euler(found: Any, _: Any) -> Lines:
    if found["value"] is None:
        yield "Euler's method stays non-negative at any step."
        return
    limit, from_start = (rounded_down(found[key], 6) for key in ("value", "from_start"))
    yield f"Euler's positivity threshold H = {_valued(found['formula'], limit)}"
    if found["from_start"] != found["value"]:
        yield f"  From the initial state, outside the region: {_number(from_start)}"


_SECTIONS: dict[str, dict[str, tuple[str, Callable[[Any, Any], Lines]]]] = {
    "Reproduction number": {
        "r0": ("R0", _r0),
        "periodic_r0": ("Periodic R0", _periodic),
        "type_reproduction_numbers": ("Type reproduction numbers", _types),
        "invasion_numbers": ("Invasion numbers", _invasions),
        "infected": ("Infected", _infected),
        "disease_free": ("Disease-free state", _disease_free),
        "r0_conditions": ("Conditions", _conditions),
        "routes": ("Routes", _routes),
        "elasticities": ("Elasticities", _elasticities),
    },
    "Equations": {"equations": ("Formulas", _equations)},
    "Well-posedness": {
        "positivity": ("Positivity", _positivity),
        "conservation_laws": ("Conservation laws", _laws),
        "region": ("Invariant region", _region),
    },
    "Equilibria": {
        "equilibria": ("Equilibria", _equilibria),
        "equilibria_complete": ("Completeness", _claim),
        "endemic_forms": ("Closed forms", _endemic_forms),
        "global_stability": ("Global stability", _claim),
        "endemic_stability": ("Endemic stability", _endemic_stability),
    },
    "Bifurcation at R0 = 1": {
        "bifurcation": ("Coefficients", _bifurcation),
        "continuation": ("Branches", _continuation),
    },
    "For the schemes": {
        "splitting": ("Metzler splitting", _splitting),
        "nsfd_q": ("Q", _q),
        "euler_threshold": ("Euler's threshold", _euler),
    },
}
