"""What each id of an SBML model stands for, in a model whose species are amounts."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from symepi.errors import ModelError, Place, SymepiWarning, shorten, suggest
from symepi.formats.sbml.algebra import call, minus, negated, over, tidy, times
from symepi.formats.sbml.mathml import RATE_OF, MathReader, literal
from symepi.formats.sbml.names import Names
from symepi.language.expression import ONE, RESERVED, ZERO, Expr, number, reference, total

_Locals = dict[str, str]


def has_math(element: Any) -> bool:
    """SBML gives no effect to a rule, an assignment or a trigger that has no formula."""
    return element is not None and element.isSetMath()


def participants(reaction: Any) -> Iterator[tuple[int, Any]]:
    """Each reactant with the sign -1, then each product with +1."""
    yield from ((-1, item) for item in reaction.getListOfReactants())
    yield from ((1, item) for item in reaction.getListOfProducts())


def local_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return [law.getParameter(k) for k in range(law.getNumParameters())] if law is not None else []


class Symbols:
    def __init__(self, model: Any, file: str) -> None:
        self.model, self.file = model, file
        self.math = MathReader(model)
        self.species = self.by_id(model.getListOfSpecies())
        self.compartments = self.by_id(model.getListOfCompartments())
        self.reactions = self.by_id(model.getListOfReactions())
        items = [item for r in self.reactions.values() for _, item in participants(r)]
        self.valued = self.by_id(
            [
                *self.species.values(),
                *model.getListOfParameters(),
                *self.compartments.values(),
                *(item for item in items if item.isSetId()),
            ]
        )
        ids = self.by_id([*self.valued.values(), *self.reactions.values()])
        self.names = Names([*ids, *RESERVED])
        self.name = {id_: self.names.fresh(f"{id_}_") if id_ in RESERVED else id_ for id_ in ids}
        self.sizes = {self.name[id_] for id_ in self.compartments}
        self.locals = self.local_names()

        rules = list(model.getListOfRules())
        for rule in rules:
            if rule.isAlgebraic() and has_math(rule):
                remedy = "Solve it for one variable, and write that as an assignment rule."
                raise ModelError("an algebraic rule is not supported", self.place(rule), remedy)
        ruled = self.by_target(rules)
        self.assigned = {id_: rule for id_, rule in ruled.items() if rule.isAssignment()}
        self.driven = {id_: rule for id_, rule in ruled.items() if rule.isRate()}
        self.initialized = self.by_target(model.getListOfInitialAssignments())

        self.uses: dict[str, list[tuple[Any, int, Any]]] = {id_: [] for id_ in self.species}
        for reaction in self.reactions.values():
            for sign, item in participants(reaction):
                self.require(item.getSpecies(), self.species, "species", item)
                self.uses[item.getSpecies()].append((reaction, sign, item))
        for species in self.species.values():
            self.require(species.getCompartment(), self.compartments, "compartment", species)
        # The rate of a reaction, or rateOf an id, gets a definition once a formula reads it.
        self.rate_names: dict[str, str] = {}
        self.undefined_rates: list[str] = []
        self._laws: dict[str, Expr] = {}

    def place(self, element: Any) -> Place:
        key = (element.getElementName(), element.getId())
        return Place(tuple(filter(None, key)), file=self.file, line=element.getLine())

    def warn(self, element: Any, message: str) -> None:
        warnings.warn(f"{self.place(element).heading()}: {message}", SymepiWarning, stacklevel=2)

    def require(self, id_: str, known: Iterable[str], kind: str, element: Any) -> None:
        if id_ not in known:
            cause = f"the model has no {kind} '{shorten(id_)}'"
            raise ModelError(cause, self.place(element), suggest(id_, known))

    def by_id(self, elements: Iterable[Any]) -> dict[str, Any]:
        found = {}
        for element in elements:
            if element.getId() in found:
                cause = f"'{element.getId()}' is given twice"
                raise ModelError(cause, self.place(element), "Keep one of the two.")
            found[element.getId()] = element
        return found

    def by_target(self, elements: Iterable[Any]) -> dict[str, Any]:
        """Rules or assignments, for which libsbml gives the target as the id."""
        found = self.by_id(filter(has_math, elements))
        for id_, element in found.items():
            self.require(id_, self.valued, "species, parameter or compartment", element)
        return found

    def local_names(self) -> dict[str, _Locals]:
        """A local parameter keeps its id where no other has it, else gains its reaction's."""
        own = {id_: self.by_id(local_parameters(r)) for id_, r in self.reactions.items()}
        counts = Counter(id_ for ids in own.values() for id_ in ids)
        free = {id_ for id_, count in counts.items() if count == 1} - self.names.taken
        self.names.taken |= free
        return {
            reaction: {x: x if x in free else self.names.fresh(f"{x}_{reaction}") for x in ids}
            for reaction, ids in own.items()
        }

    def size_of(self, id_: str) -> Expr:
        """What turns the value of an id in a formula into the amount that its name holds."""
        species = self.species.get(id_)
        if species is None or species.getHasOnlySubstanceUnits():
            return ONE
        return self.compartment_size(species)

    def compartment_size(self, species: Any) -> Expr:
        id_ = species.getCompartment()
        compartment = self.compartments[id_]
        sized = compartment.isSetSize() or any(
            id_ in setters for setters in (self.assigned, self.driven, self.initialized)
        )
        is_point = compartment.getSpatialDimensionsAsDouble() == 0
        has_size = not is_point or (sized and compartment.getLevel() > 2)
        return reference(self.name[id_]) if has_size else ONE

    def reacts(self, id_: str) -> bool:
        """Whether this is a species that reactions may change."""
        species = self.species.get(id_)
        return not (species is None or species.getBoundaryCondition() or species.getConstant())

    def formula(self, element: Any, owner: Any = None, local: _Locals | None = None) -> Expr:
        """The mathematics of an element, in the model's names. Errors point at `owner`."""
        owner = element if owner is None else owner
        expr = self.math.read(element.getMath(), self.place(owner))
        return tidy(self.resolved(expr, owner, local or {}), self.sizes)

    def amount(self, id_: str, value: Expr) -> Expr:
        return tidy(times(value, self.size_of(id_)), self.sizes)

    def resolved(self, expr: Expr, owner: Any, local: _Locals) -> Expr:
        if expr.op == "name":
            return (
                reference(local[expr.name]) if expr.name in local else self.value(expr.name, owner)
            )
        if expr.op == RATE_OF:
            if expr.args[0].op != "name":
                raise ModelError("rateOf takes an id, not a formula", self.place(owner))
            return ZERO if expr.args[0].name in local else self.rate_of(expr.args[0].name, owner)
        if expr.op == "pi" and "pi" in self.names.taken:
            return times(number(4), call("atan", ONE))
        return expr.with_args(self.resolved(arg, owner, local) for arg in expr.args)

    def value(self, id_: str, owner: Any) -> Expr:
        self.require(id_, self.name, "id", owner)
        if id_ in self.reactions:
            return self.named_rate(id_)
        size = self.size_of(id_)
        if size != ONE:
            home = self.species[id_].getCompartment()
            is_computed = home in self.assigned or home in self.initialized
            if not is_computed and self.compartments[home].getSize() <= 0:
                cause = f"the size is not positive, so '{id_}' has no concentration"
                raise ModelError(cause, self.place(self.compartments[home]))
        return over(reference(self.name[id_]), size)

    def named_rate(self, id_: str) -> Expr:
        if id_ not in self.rate_names:
            self.rate_names[id_] = self.names.fresh(f"{id_}_rate")
            self.undefined_rates.append(id_)
        return reference(self.rate_names[id_])

    def rate_of(self, id_: str, owner: Any) -> Expr:
        """The time derivative of an id's value in formulas."""
        self.require(id_, self.valued, "species, parameter or compartment", owner)
        if id_ in self.assigned:
            cause = f"rateOf is not supported for '{id_}', which an assignment rule sets"
            raise ModelError(cause, self.place(owner), "Write out the derivative.")
        return self.named_rate(id_) if id_ in self.driven or id_ in self.species else ZERO

    def rate_formula(self, id_: str) -> Expr:
        """What the name that `named_rate` gave stands for."""
        if id_ in self.reactions:
            return self.law(self.reactions[id_])
        if id_ in self.driven:
            return self.formula(self.driven[id_])
        gain = minus(self.net_production(id_), self.dilution(id_, self.species[id_]))
        return tidy(over(gain, self.size_of(id_)), self.sizes)

    def dilution(self, id_: str, owner: Any) -> Expr:
        """The gain in amount that keeps a concentration level while its compartment grows."""
        if self.size_of(id_) == ONE:
            return ZERO
        growth = self.rate_of(self.species[id_].getCompartment(), owner)
        return ZERO if growth == ZERO else times(self.value(id_, owner), growth)

    def net_production(self, id_: str) -> Expr:
        terms = []
        for reaction, sign, item in self.uses[id_] if self.reacts(id_) else ():
            rate = self.value(reaction.getId(), reaction)
            term = times(self.conversion(id_), self.stoichiometry(item), rate)
            terms.append(term if sign > 0 else negated(term))
        return total(terms)

    def conversion(self, id_: str) -> Expr:
        species = self.species[id_]
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        return self.value(factor, species) if factor else ONE

    def stoichiometry(self, item: Any) -> Expr:
        if item.isSetStoichiometryMath() and has_math(item.getStoichiometryMath()):
            return self.formula(item.getStoichiometryMath(), item)
        id_ = item.getId()
        if id_ and not self.is_fixed_stoichiometry(id_):
            return reference(self.name[id_])
        if item.getLevel() > 2 and not item.isSetStoichiometry():
            self.warn(item, f"'{item.getSpecies()}' has no stoichiometry, so it is taken as 1")
            return ONE
        return over(literal(item.getStoichiometry()), number(item.getDenominator()))

    def is_fixed_stoichiometry(self, id_: str) -> bool:
        set_by_event = any(
            has_math(event.getEventAssignment(id_)) for event in self.model.getListOfEvents()
        )
        return not (
            set_by_event or id_ in self.assigned or id_ in self.driven or id_ in self.initialized
        )

    def law(self, reaction: Any) -> Expr:
        id_, law = reaction.getId(), reaction.getKineticLaw()
        if id_ in self._laws:
            return self._laws[id_]
        if reaction.isSetFast() and reaction.getFast():
            remedy = 'Give it a large rate constant, and fast="false".'
            raise ModelError("a fast reaction is not supported", self.place(reaction), remedy)
        if law is None:
            cause = "the reaction has no kinetic law, so its rate is unknown"
            if reaction.getPlugin("fbc"):
                cause += ": the bounds of the fbc package are no rates"
            raise ModelError(cause, self.place(reaction), "Give it a <kineticLaw>.")
        if not has_math(law):
            self.warn(reaction, "the kinetic law has no formula, so the rate is taken as 0")
        self._laws[id_] = self.formula(law, reaction, self.locals[id_]) if has_math(law) else ZERO
        return self._laws[id_]
