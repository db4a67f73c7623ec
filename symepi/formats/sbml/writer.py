"""Export a model as SBML Level 3 Version 2."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from symepi.errors import SymepiWarning, listing
from symepi.formats.sbml.algebra import call
from symepi.formats.sbml.annotation import annotate
from symepi.formats.sbml.markup import MathWriter, decimal, math_element, quotient_function
from symepi.formats.sbml.names import Names, ascii_name, sbml_ids
from symepi.formats.sbml.tables import pieces_of
from symepi.language.dates import date_text
from symepi.language.expression import ZERO, Expr, constant, exact, names_in, number
from symepi.language.operations import number_of
from symepi.language.priors import range_of
from symepi.language.system import Event, Quantity, Reaction, System, TimeTable, Uncertain
from symepi.language.unroll import unroll
from symepi.model.model import Model, system_of

_NAMESPACE = "http://www.sbml.org/sbml/level3/version2/core"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LISTS = (
    "FunctionDefinitions",
    "Compartments",
    "Species",
    "Parameters",
    "InitialAssignments",
    "Rules",
    "Reactions",
    "Events",
)


def sbml_text(model: Model) -> str:
    """The text of an SBML file, to be saved as UTF-8. Strata are written out entry by entry."""
    if counts := system_of(model).counts:
        message = f"SBML has no counts between output times, so it leaves out {listing(counts)}"
        warnings.warn(f"{message}: they use new(...)", SymepiWarning, stacklevel=3)
    _warn_of_statistics(system_of(model))
    root = Element("sbml", xmlns=_NAMESPACE, level="3", version="2")
    root.append(_Exporter(unroll(system_of(model))).model())
    indent(root)
    text = _NOT_XML.sub(" ", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _warn_of_statistics(system: System) -> None:
    left = [f"the observation {name}" for name in system.observations]
    left += [f"the scenario {name}" for name in system.scenarios]
    left += [f"the noise of {name}" for name, each in system.reactions.items() if each.noise]
    for name, quantity in system.quantities.items():
        if isinstance(quantity.value, TimeTable) and quantity.value.uncertain:
            left.append(f"the uncertainty of the table {name}")
        elif any(isinstance(p.value, Uncertain) and p.value.prior for p in quantity.parts):
            left.append(f"the prior of {name}")
    if left:
        warnings.warn(f"SBML leaves out {listing(left)}", SymepiWarning, stacklevel=4)


def _flag(value: bool) -> str:
    return "true" if value else "false"


class _Exporter:
    def __init__(self, system: System) -> None:
        self.system = system
        self.reactions = [r for r in system.reactions.values() if not r.from_equations]
        self.ids = sbml_ids([*system.quantities, *(r.name for r in self.reactions)])
        self.names = Names(self.ids.values())
        self.place = self.names.fresh("compartment")
        self.math = MathWriter(system, self.ids, self.names.fresh("quotient_or_zero"))
        self.lists = {name: Element(f"listOf{name}") for name in _LISTS}

    def model(self) -> Element:
        system = self.system
        if system.compartments:
            place = self.add("Compartments", "compartment", id=self.place, size="1")
            place.attrib |= {"spatialDimensions": "3", "constant": "true"}
            annotate(place, {"placeholder": True})
        for quantity in system.quantities.values():
            self.add_quantity(quantity)
        for name, equation in system.equations.items():
            self.add_rule("rateRule", name, self.math.number(equation.formula))
        for reaction in self.reactions:
            self.add_reaction(reaction)
        self.add_events()
        if self.math.uses_quotient:
            function = self.add("FunctionDefinitions", "functionDefinition", id=self.math.quotient)
            function.append(math_element(quotient_function()))
        model = Element("model")
        if system.name:
            model.attrib = {"id": self.names.fresh(ascii_name(system.name)), "name": system.name}
        infected = [self.ids[name] for name in system.infected or ()]
        texts = {"description": system.description, "source": system.source}
        texts["origin"] = date_text(system.origin) if system.origin else ""
        annotate(model, {**texts, "infected": infected, "size": system.size})
        model.extend([element for element in self.lists.values() if len(element)])
        return model

    def add(self, section: str, tag: str, **attributes: str) -> Element:
        return SubElement(self.lists[section], tag, attributes)

    def add_named(self, section: str, tag: str, name: str, description: str = "") -> Element:
        element = self.add(section, tag, id=self.ids[name])
        words = [name] if name != self.ids[name] else []
        if words or description:
            element.set("name", ": ".join([*words, description] if description else words))
        return element

    def add_rule(self, tag: str, name: str, content: Element) -> None:
        self.add("Rules", tag, variable=self.ids[name]).append(math_element(content))

    def add_quantity(self, quantity: Quantity) -> None:
        system, name, value = self.system, quantity.name, quantity.value
        if name in system.compartments:
            element = self.add_named("Species", "species", name, quantity.description)
            element.attrib |= {
                "compartment": self.place,
                "hasOnlySubstanceUnits": "true",
                # A species with a rate rule may stand in a reaction only as a boundary.
                "boundaryCondition": _flag(name in system.equations),
                "constant": "false",
            }
            self.set_start(element, "initialAmount", quantity)
            return
        element = self.add_named("Parameters", "parameter", name, quantity.description)
        is_ruled = isinstance(value, TimeTable) or name in system.definitions
        element.set("constant", _flag(not is_ruled and name not in system.event_targets))
        if isinstance(value, TimeTable):
            self.add_rule("assignmentRule", name, self.math.piecewise(pieces_of(value)))
        elif is_ruled:
            self.add_rule("assignmentRule", name, self.math.number(quantity.formula))
        else:
            self.set_start(element, "value", quantity)

    def set_start(self, element: Element, attribute: str, quantity: Quantity) -> None:
        value, formula = quantity.value, quantity.formula
        if isinstance(value, Uncertain) and value.has_range:
            annotate(element, {"range": list(range_of(value))})
        known = constant(formula)
        if known is not None or isinstance(value, Uncertain):
            element.set(attribute, decimal(number_of(formula)))
        if not isinstance(value, Uncertain) and (known is None or exact(float(known)) != known):
            assignment = self.add("InitialAssignments", "initialAssignment")
            assignment.set("symbol", self.ids[quantity.name])
            assignment.append(math_element(self.math.number(formula)))

    def add_reaction(self, reaction: Reaction) -> None:
        element = self.add_named("Reactions", "reaction", reaction.name)
        element.set("reversible", "false")
        for tag, terms in (("Reactants", reaction.sources), ("Products", reaction.products)):
            items = [
                {
                    "species": self.ids[term.compartment.name],
                    "stoichiometry": decimal(term.count),
                    "constant": "true",
                }
                for term in terms
            ]
            _add_list(element, tag, [Element("speciesReference", item) for item in items])
        sides = {term.compartment.name for term in reaction.sources + reaction.products}
        modifiers = [
            Element("modifierSpeciesReference", species=self.ids[name])
            for name in names_in(reaction.rate)
            if name in self.system.compartments and name not in sides
        ]
        _add_list(element, "Modifiers", modifiers)
        SubElement(element, "kineticLaw").append(math_element(self.math.number(reaction.rate)))

    def add_events(self) -> None:
        events = self.system.events
        count = sum(len(list(_triggers(event))) for event in events)
        for event, priority in zip(events, _priorities(events), strict=True):
            for trigger, fires_at_start in _triggers(event):
                self.add_event(event, trigger, fires_at_start, priority if count > 1 else None)

    def add_event(
        self, event: Event, trigger: Expr, fires_at_start: bool, priority: Expr | None
    ) -> None:
        element = self.add("Events", "event", id=self.names.fresh(ascii_name(event.name)))
        if event.priority is not None or event.random_ties:
            annotate(element, {"ties": "random" if event.random_ties else "ordered"})
        element.set("useValuesFromTriggerTime", _flag(event.reads_at_trigger))
        flags = {"initialValue": _flag(not fires_at_start), "persistent": _flag(event.persistent)}
        SubElement(element, "trigger", flags).append(math_element(self.math.truth(trigger)))
        if priority is not None:
            SubElement(element, "priority").append(math_element(self.math.number(priority)))
        if event.delay is not None:
            SubElement(element, "delay").append(math_element(self.math.number(event.delay)))
        assignments = []
        for assignment in event.assignments:
            assignments.append(
                Element("eventAssignment", variable=self.ids[assignment.target.name])
            )
            assignments[-1].append(math_element(self.math.number(assignment.value)))
        _add_list(element, "EventAssignments", assignments)


def _add_list(parent: Element, name: str, items: list[Element]) -> None:
    if items:
        SubElement(parent, f"listOf{name}").extend(items)


def _triggers(event: Event) -> Iterator[tuple[Expr, bool]]:
    """Each condition that fires the event, and whether it does so if it holds at the start."""
    if event.when is not None:
        yield event.when, event.fires_at_start
    for time in event.at:
        reached, known = call("ge", Expr("time"), time), constant(time)
        # A time before the start never comes.
        if known is None:
            yield call("and", reached, call("ge", time, ZERO)), True
        else:
            yield reached, known >= 0


def _priorities(events: Sequence[Event]) -> list[Expr | None]:
    """SBML breaks ties at random, so the file's order is written out as distinct priorities."""
    given = [event.priority or ZERO for event in events]
    known = [value for value in map(constant, given) if value is not None]
    if len(known) < len(given):
        return list(given)
    order = sorted(range(len(known)), key=lambda k: -known[k])
    ranks = {k: len(order) - rank for rank, k in enumerate(order)}
    shared: dict[object, int] = {}
    for k in order:
        if events[k].random_ties:
            ranks[k] = shared.setdefault(known[k], ranks[k])
    return [number(ranks[k]) for k in range(len(order))]
