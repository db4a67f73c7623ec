"""The model as it was written: reactions, equations, parameters, initial values and events."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from symepi.language.dates import date_text
from symepi.language.expression import (
    ZERO,
    Expr,
    Index,
    free_letters,
    product,
    reference,
    rewrite,
    total,
    walk,
)
from symepi.language.priors import range_of
from symepi.language.system import Event, Floats, Quantity, Reaction, TimeTable, Uncertain
from symepi.language.text import law_text
from symepi.reporting.case import Case
from symepi.reporting.document import (
    MOST_ROWS,
    Equations,
    Items,
    Text,
    code,
    counted,
    say,
    series,
    table,
    text,
)
from symepi.reporting.math.symbols import is_abbreviated
from symepi.reporting.math.typeset import TIMES, Math, fraction, letter, number, row, word

_MOST_LISTED = 6
_MOST_UNROLLED = 30


def overview(case: Case) -> Items:
    system, notation = case.system, case.notation
    yield say(
        "The model has {} ({}) and {}.",
        counted(len(system.compartments), "compartment"),
        series(map(notation.name, system.compartments), 30),
        counted(len(system.reactions), "reaction"),
    )
    if system.strata:
        strata = (
            text("{} ({})", code(name), series(map(str, each.labels[:9]), 9))
            if len(each) <= 9
            else text("{} ({} groups)", code(name), len(each))
            for name, each in system.strata.items()
        )
        yield say(
            "It is stratified by {}, which makes {} equations. A subscript runs over its stratum.",
            *(series(strata), case.dynamics.size),
        )
    if any(map(is_abbreviated, system.quantities)):
        yield say("Long names are abbreviated, and the tables of this section spell them out.")
    if system.size:
        yield say("The compartments are fractions of a population of {}.", system.size)


def reactions(case: Case) -> Items:
    notation = case.notation
    rows = [
        (
            k,
            code(name),
            row(notation.side(each.sources), "→", notation.side(each.products)),
            notation.expression(each.rate),
        )
        for k, (name, each) in enumerate(case.system.reactions.items(), 1)
    ]
    if rows:
        caption = text("The reactions, with their total rates.")
        yield table(caption, ("No.", "Name", "Change", "Rate"), rows)
    for name, each in case.system.reactions.items():
        if each.noise:
            words = "The rate of {} has gamma white noise of intensity {}, which is read here as 1."
            yield say(words, code(name), notation.expression(each.noise))


def differential_equations(case: Case) -> Items:
    system, notation = case.system, case.notation
    lines: list[Math] = []
    for name in list(system.compartments)[:MOST_ROWS]:
        if name in system.equations:
            lines += (row(_slope(x), "=", f) for x, f in _parts(case, system.equations[name]))
        elif (found := _balance(case, name)) is not None:
            left, right = map(notation.expression, found)
            lines.append(row(_slope(left), "=", right))
        elif case.dynamics.size <= _MOST_UNROLLED:
            written = case.analysis.equations
            for entry in system.entry_names(name):
                right = notation.formula(written[entry])
                lines.append(row(_slope(notation.name(entry)), "=", right))
        else:
            lines.append(row(_slope(notation.name(name)), "=", word("the sum of its reactions")))
    first = f" first {MOST_ROWS}" if len(system.compartments) > MOST_ROWS else ""
    yield say("The{} differential equations are", first)
    yield Equations(tuple(lines))
    defined = [
        system.counts.get(name) or system.quantities[name]
        for name in case.model.definitions[:MOST_ROWS]
    ]
    if lines := [line for quantity in defined for line in _definition(case, quantity)]:
        yield say("with the definitions")
        yield Equations(tuple(lines))
    if system.origin:
        yield say("Time counts days from {}.", date_text(system.origin))


def _definition(case: Case, quantity: Quantity) -> Iterator[Math]:
    """A constant, which the analysis takes for a parameter, is given with its value."""
    if quantity.name in case.system.parameters:
        yield row(case.notation.name(quantity.name), "=", _scalar(case, quantity))
    else:
        yield from (row(left, "=", right) for left, right in _parts(case, quantity))


def _slope(of: Math) -> Math:
    gap = [TIMES] if (of.args[0] if of.kind == "sub" else of).kind == "word" else []
    return fraction(row(word("d"), *gap, of), row(word("d"), letter("t")))


def _parts(case: Case, quantity: Quantity) -> Iterator[tuple[Math, Math]]:
    for part in quantity.parts[:_MOST_LISTED]:
        left = case.notation.expression(reference(quantity.name, part.indices))
        is_written = isinstance(part.value, Expr)
        yield left, case.notation.expression(part.value) if is_written else word("a table")  # type: ignore[arg-type]


def _balance(case: Case, name: str) -> tuple[Expr, Expr] | None:
    """A compartment and its gains less its losses; None if its entries differ in form."""
    letters: list[str] = []
    terms: list[tuple[bool, Expr]] = []
    for reaction in case.system.reactions.values():
        for compartment, change in reaction.changes().items():
            if compartment.name == name:
                own = [i.letter for i in compartment.indices if i.letter and not i.offset]
                if len(set(own)) < len(compartment.indices) or _has_offsets(reaction):
                    return None
                letters = letters or own
                rate = _summed(reaction, dict(zip(own, letters, strict=True)))
                term = product([*[Expr("number", value=abs(change))] * (abs(change) != 1), rate])
                terms.append((change < 0, Expr("neg", (term,)) if change < 0 else term))
    ordered = [term for _, term in sorted(terms, key=lambda pair: pair[0])]
    return reference(name, map(Index, letters)), total(ordered) if terms else ZERO


def _has_offsets(reaction: Reaction) -> bool:
    terms = reaction.sources + reaction.products
    return any(i.letter and i.offset for term in terms for i in term.compartment.indices)


def _summed(reaction: Reaction, renamed: dict[str, str]) -> Expr:
    """The rate in the equation's letters, summed over the reaction's other letters."""
    rate = reaction.rate
    others = [letter for letter, _ in reaction.letters if letter not in renamed]
    bound = [node.name for node in walk(rate) if node.op == "sum"]
    spare = [x for x in renamed if x not in renamed.values()]
    for x in dict.fromkeys([*others, *bound, *free_letters(rate)]):
        if x not in renamed:
            renamed[x] = x if x not in renamed.values() else spare.pop() if spare else f"{x}′"

    def rename(node: Expr) -> Expr:
        if node.op in ("sum", "position"):
            return replace(node, name=renamed.get(node.name, node.name))
        indices = (replace(i, letter=renamed[i.letter]) if i.letter else i for i in node.indices)
        return replace(node, indices=tuple(indices))

    for x in reversed(others):
        rate = Expr("sum", (rate,), name=x)
    return rewrite(rate, rename)


def values(case: Case) -> Items:
    for caption, names in (
        ("The parameters.", case.model.parameters),
        ("The initial state.", case.model.compartments),
    ):
        quantities = [case.system.quantities[name] for name in names]
        rows = [
            (case.notation.name(q.name), code(q.name), _value(case, q), _range(q), q.description)
            for q in quantities
        ]
        if rows:
            yield table(text(caption), ("Symbol", "Name", "Value", "Range", "Meaning"), rows)
    if observations := case.system.observations.values():
        laws = [
            (code(each.name), code(law_text(each.law, case.system)), each.description)
            for each in observations
        ]
        yield table(text("The observations."), ("Name", "Distribution", "Meaning"), laws)
    if long := list(filter(is_abbreviated, case.model.definitions)):
        spelled = ((case.notation.name(name), code(name)) for name in long)
        yield table(text("The definitions that are abbreviated."), ("Symbol", "Name"), spelled)
    if case.system.events:
        rows_of_events = (_event(case, event) for event in case.system.events)
        yield table(text("The events."), ("Name", "Fires", "Sets"), rows_of_events)


def _value(case: Case, quantity: Quantity) -> Text:
    value = quantity.value
    if isinstance(value, TimeTable):
        return _time_table(value)
    if quantity.name in case.system.definitions:
        return series((right for _, right in _parts(case, quantity)), last=", ")
    if quantity.strata:
        numbers = _numbers(case, quantity)
        count = math.prod(case.system.shape(quantity.name))
        if len(quantity.strata) == 1 and len(numbers) == count <= _MOST_LISTED:
            pairs = zip(case.system.axes(quantity.name)[0].labels, numbers, strict=True)
            return series((text("{}: {}", str(key), number(x, 6)) for key, x in pairs), last=", ")
        numbers = np.append(numbers, [0.0] * (len(numbers) < count))
        low, high = number(numbers.min(), 6), number(numbers.max(), 6)
        span = text("each {}", low) if low == high else text("from {} to {}", low, high)
        return text("{}, {}", counted(count, "entry", "entries"), span)
    return (_scalar(case, quantity),)


def _scalar(case: Case, quantity: Quantity) -> Math:
    """The formula, and its number unless it is one."""
    formula = quantity.formula
    written = case.notation.expression(formula)
    if isinstance(quantity.value, Uncertain):
        return number(_numbers(case, quantity)[0], 10)
    if (formula.args[0] if formula.op == "neg" else formula).op == "number":
        return written
    return row(written, "=", number(_numbers(case, quantity)[0], 6))


def _numbers(case: Case, quantity: Quantity) -> Floats:
    dynamics = case.dynamics
    held = dynamics.x0 if quantity.name in case.system.compartments else dynamics.p
    return held[dynamics.layout.blocks[quantity.name].slots]


def _time_table(values: TimeTable) -> Text:
    repeats = text(", with the period {}", number(values.period, 6)) if values.period else ()
    if values.values.ndim == 1 and len(values.times) <= _MOST_LISTED:
        pattern = "{} at {}" if values.linear else "{} from {}"
        pairs = zip(values.values, values.times, strict=True)
        steps = (text(pattern, number(x, 6), row(letter("t"), "=", number(t, 6))) for x, t in pairs)
        return series(steps, last=", ") + (", linear in between",) * values.linear + repeats
    extremes = (values.values.min(), values.values.max())
    return text("a table of {} times, from {} to {}", len(values.times), *extremes) + repeats


def _range(quantity: Quantity) -> Text:
    found: list[Text] = []
    for each in filter(None, (part.uncertainty for part in quantity.parts)):
        if each.has_range:
            found.append(text("{} to {}", *(number(end, 6) for end in range_of(each))))
        if each.prior:
            found.append(text("{}", code(law_text(each.prior))))
    return series(dict.fromkeys(found), 3, ", ")


def _event(case: Case, event: Event) -> tuple[object, ...]:
    write = case.notation.expression
    fires = text("at {}", series(map(write, event.at)))
    sets = (row(write(each.target), "←", write(each.value)) for each in event.assignments)
    when = text("when {}", write(event.when)) if event.when else fires
    when = text("{}, after a delay of {}", when, write(event.delay)) if event.delay else when
    return code(event.name), when, series(sets, 12, ", ")
