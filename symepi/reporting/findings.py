"""The opening sentences. Each says what was shown, and calls the rest undecided."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from numpy.linalg import LinAlgError

from symepi.analysis.elasticities import elasticities
from symepi.errors import SymepiError
from symepi.model.rounding import rounded_down
from symepi.reporting.case import Case
from symepi.reporting.document import (
    Check,
    Styled,
    Text,
    code,
    counted,
    known,
    prose,
    rough_exponential,
    series,
    text,
)
from symepi.reporting.math.symbols import is_abbreviated
from symepi.reporting.math.typeset import R0, letter, number, row, width
from symepi.simulation.methods import RECORDS
from symepi.studies.steps.results import OUT_OF_TIME

Facts = Mapping[str, Any]
_BELOW = row(R0, "<", 1.0)
_ACCURATE = 1e-3
_WIDEST_FORMULA = 45
_AT_THRESHOLD = 1e-9


def findings(case: Case, facts: Facts, checks: Sequence[Check]) -> list[Text]:
    topics = [
        ("Reproduction number.", _reproduction(case)),
        ("Course.", _course(case, facts)),
        ("Elimination.", _elimination(case, facts)),
        ("Parameters.", _parameters(case)),
        ("Extinction.", _chance(facts)),
        ("Schemes.", _schemes(case, facts)),
        ("Cross-checks.", _checks(checks)),
    ]
    bodies = ((title, _joined(sentences)) for title, sentences in topics)
    return [(Styled("strong", title), *body) for title, body in bodies if body]


def findings_of_analysis(case: Case) -> list[Text]:
    """Those that need no simulation."""
    direction = known(lambda: case.analysis.bifurcation.direction)
    facts = {"bifurcation": {"direction": direction}}
    sentences = (_reproduction(case), _elimination(case, facts), _parameters(case))
    return [body[1:] for body in map(_joined, sentences) if body]


def _joined(sentences: Iterator[Text]) -> Text:
    return tuple(part for sentence in sentences for part in (" ", *sentence))


def _r0(case: Case) -> float | None:
    return known(lambda: case.analysis.r0_value)


def _time(value: float) -> Any:
    return row(letter("t"), "=", number(value, 3))


def _setting(case: Case, name: str, value: float) -> Text:
    if case.system.shape(name):
        return text("{} times the present {}", value, case.spelled(name))
    return text("{} = {}", case.spelled(name), value)


def _reproduction(case: Case) -> Iterator[Text]:
    try:
        r0, formula = case.analysis.r0_value, case.analysis.r0
    except (SymepiError, ArithmeticError, LinAlgError) as error:
        yield text("No R0 is given: {}.", prose(getattr(error, "cause", str(error))))
        return
    is_short = width(case.notation.formula(formula)) <= _WIDEST_FORMULA
    is_short &= not any(is_abbreviated(x.name) for x in formula.free_symbols)
    digits = 4 if abs(r0 - 1) > 1e-3 else 10
    written = row(R0, "=", case.valued(formula if is_short else None, r0, digits))
    if not case.is_autonomous:
        yield text(
            "With the rates as they are at {}, {}. The model changes with time, so this is no "
            "threshold for the long run.",
            *(_time(case.dynamics.time), written),
        )
    elif not case.analysis.disease_free.is_equilibrium:
        yield text("{}, taken at a disease-free state that is not an equilibrium.", written)
    elif not all(case.analysis.r0_conditions):
        yield text(
            "{}, but not every condition that makes it a threshold is shown to hold.", written
        )
    elif abs(r0 - 1) < _AT_THRESHOLD:
        yield text("{}, at the threshold, where the fate of a few cases is undecided.", written)
    else:
        fate = "start an outbreak" if r0 > 1 else "die out"
        yield text("{}, so a few cases in the disease-free population {}.", written, fate)


def _course(case: Case, facts: Facts) -> Iterator[Text]:
    if course := facts.get("course"):
        first, last, peak = course["first"], course["last"], course["peak"]
        which: Any = case.notation.total(case.infected)
        if width(which) > _WIDEST_FORMULA or any(map(is_abbreviated, case.infected)):
            which = series(map(case.spelled, case.infected), 5)
        lead = text("From the initial state, the infected ({})", which)
        if peak > 1.001 * max(first, last):
            yield text(
                "{} rise from {} to a peak of {} near {}, and stand at {} at {}.",
                *(
                    lead,
                    first,
                    peak,
                    _time(course["peak_time"]),
                    _last(course),
                    _time(course["until"]),
                ),
            )
        elif first == last == peak:
            yield text("{} stand at {} at {}, as at the start.", lead, last, _time(course["until"]))
        else:
            yield text(
                "{} go from {} to {} at {}.", lead, first, _last(course), _time(course["until"])
            )
    elif isinstance(case.solved, SymepiError):
        yield text(
            "The model was not solved: {}.", case.solved.cause.partition("\n")[0].rstrip(":")
        )
    found = known(lambda: case.analysis.equilibria) or ()
    if not case.is_autonomous or not case.infected:
        return
    stable = [each for each in found if each.stable]
    levels = [case.total(case.vector(each.state), case.infected) for each in found]
    if approach := facts.get("approaches"):
        level = levels[approach["equilibrium"]]
        end = text("the endemic equilibrium with {} infected", level) if level else None
        yield text("In the long run the solution settles at {}.", end or "the disease-free state")
    elif endemic := [x for x, each in zip(levels, found, strict=True) if each.stable and x]:
        yield text(
            "The infection can persist at a stable level of {}.", series(endemic, last=" or ")
        )
    elif found and not any(e.endemic for e in found) and case.analysis.equilibria_complete:
        yield text("At these values the model has no endemic equilibrium.")
    elif found and not stable and all(each.stable is False for each in found):
        yield text("None of the equilibria that were found is stable.")
    if len(stable) > 1:
        yield text(
            "The outcome depends on the start, since {} are stable.",
            counted(len(stable), "equilibrium", "equilibria"),
        )


def _last(course: Facts) -> Text:
    """Below the solver's accuracy, digits would be noise."""
    floor = 1e-7 * course["peak"] + 1e-9
    if abs(course["last"]) < floor and course["peak"]:
        return text("under {}", 10.0 ** math.ceil(math.log10(floor)))
    return text("{}", course["last"])


def _elimination(case: Case, facts: Facts) -> Iterator[Text]:
    if (r0 := _r0(case)) is None:
        return
    undecided = text("Whether {} is enough to remove the disease is undecided", _BELOW)
    if not case.is_autonomous:
        yield text("{}, because the model changes with time.", undecided)
        return
    direction = facts.get("bifurcation", {}).get("direction")
    followed = facts.get("continuation", {})
    lowest = followed.get("lowest_endemic")
    found = known(lambda: case.analysis.equilibria) or ()
    persists = r0 < 1 - _AT_THRESHOLD and any(each.endemic for each in found)
    if persists or lowest or direction == "backward":
        yield text(
            "{} is not enough to remove the disease: {}endemic equilibria exist below 1{}.",
            _BELOW,
            "the bifurcation is backward, so " * (direction == "backward"),
            ", as they do at the present values" * persists,
        )
        if lowest:
            at = _setting(case, followed["parameter"], lowest["value"])
            how = "end in a fold at" if lowest["is_fold"] else "were followed as far as"
            yield text("They {} {}, where {}.", how, at, row(R0, "=", lowest["r0"]))
        return
    claim = known(lambda: case.analysis.global_stability)
    proofs = [text("at the present values")] if claim is not None and claim.dies_out else []
    if proof := facts.get("dies_out_at"):
        at = _setting(case, proof["parameter"], proof["value"])
        proofs.append(text("at {}, where {}", at, row(R0, "=", number(proof["r0"], 3))))
    if proofs:
        yield text(
            "{} is enough to remove the disease where this was tested: it is proven to die out "
            "from every state of the invariant region {}.",
            *(_BELOW, series(proofs)),
        )
    else:
        yield text("{}: no proof was found that it dies out from every state.", undecided)
    if direction == "forward":
        none = ", and no endemic equilibrium was found below it" * bool(followed)
        yield text("The bifurcation at {} is forward{}.", row(R0, "=", 1.0), none)


def _parameters(case: Case) -> Iterator[Text]:
    found = list((known(lambda: case.analysis.elasticities) or {}).items())
    if not found:
        return
    # Those that tie with the third are named too, but none that is slight beside the first.
    least = max(abs(found[:3][-1][1]) * (1 - 1e-6), abs(found[0][1]) * 1e-3)
    largest = [pair for pair in found if abs(pair[1]) >= least]
    named = (text("{} ({})", case.spelled(name), number(x, 3)) for name, x in largest)
    name, value = found[0]
    yield text("R0 is most sensitive to {}, by elasticity.", series(named, 5))
    if name in case.study.get(elasticities).one_sided:
        yield text("R0 has a corner at these values, so these hold in one direction only.")
        return
    yield text(
        "A rise of 1% in {} {} it by about {}%.",
        *(case.spelled(name), "raises" if value > 0 else "lowers", number(abs(value), 2)),
    )


def _chance(facts: Facts) -> Iterator[Text]:
    if time := facts.get("mean_time"):
        where = (
            text("In a population of {}, chance", time["size"]) if time["size"] != 1 else "Chance"
        )
        if time["is_size_assumed"]:
            where = text("In an assumed population of {}, chance", time["size"])
        yield text(
            "{} ends the endemic state after a mean time of {}.",
            *(where, rough_exponential(time["log"], time["error"])),
        )


def _schemes(case: Case, facts: Facts) -> Iterator[Text]:
    studied = facts.get("step_study", {}).get("schemes", {})
    positive = {name: each for name, each in studied.items() if each["guaranteed_step"] == "inf"}
    names = list(positive)
    if facts.get("has_splitting"):
        # The splitting shows it too, unless the study found that a scheme does not apply.
        # One scheme of each order; nsfd-explicit needs more than the splitting.
        first = {r.order: name for name, r in reversed(RECORDS.items()) if r.positive}
        notes = {name: studied.get(name, {}).get("note", "") for name in reversed(first.values())}
        names = [n for n, note in notes.items() if n in positive or note in ("", OUT_OF_TIME)]
    if names:
        yield text(
            "No step of {} makes a compartment negative.", series(map(code, names), last=" or ")
        )
        yield from _trials(positive, facts.get("step_study", {}))
    elif (claim := case.analysis.positivity).verdict == "fails":
        yield text("The model itself can go negative ({}), so no scheme is safe.", claim.reason)
        return
    elif obstacle := facts.get("no_splitting"):
        yield text("No scheme is shown to stay non-negative at every step: {}.", prose(obstacle))
    limit = facts.get("euler_threshold")
    if limit is None:
        yield text("Which step keeps Euler's method non-negative is undecided.")
    elif math.isfinite(limit):
        between = " before any event" * bool(case.system.events)
        template = "Euler's method is proven non-negative for steps up to {}{}."
        yield text(template, rounded_down(limit, 3), between)
    else:
        yield text("Euler's method is non-negative at every step.")


def _trials(positive: Facts, study: Facts) -> Iterator[Text]:
    tried = {name: each for name, each in positive.items() if each["stability_changes"]}
    if steady := [name for name, each in tried.items() if each["stability_step"] is None]:
        yield text(
            "At every step tried, {} also kept the equilibria's stability.",
            series(map(code, steady)),
        )
    if changed := [
        (name, each["stability_step"]) for name, each in tried.items() if name not in steady
    ]:
        limits = (
            text("{} from a step of {}", code(name), rounded_down(step, 3))
            for name, step in changed
        )
        yield text("An equilibrium's stability is wrong under {}.", series(limits))
    accurate = []
    for name, each in positive.items():
        for cost in sorted(each["work_precision"] or (), key=lambda cost: cost["step"]):
            is_stable = cost["step"] < (each["stability_step"] or math.inf)
            if not (is_stable and float(cost["error"]) < _ACCURATE):
                break
            accurate.append((cost["step"], name))
    if accurate:
        step, name = max(accurate)
        template = "At a step of {}, the error of {} up to {} was under 0.1% of the largest value."
        yield text(template, number(step, 3), code(name), _time(study["until"]))


def _checks(checks: Sequence[Check]) -> Iterator[Text]:
    failed = [each for each in checks if not each.passed]
    if failed:
        count = Styled("bad", f"{len(failed)} of {len(checks)} failed")
        which = series(text("{} against {}", each.subject, each.against) for each in failed)
        yield text("{}: {}. Treat those results with caution.", count, which)
    elif checks:
        yield text("Of the {} that ran, none failed.", counted(len(checks), "cross-check"))
