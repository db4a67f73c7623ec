"""A plain interpreter of a model, which tests what was read with no kernel in between."""

import math
import operator

import numpy as np

from symepi.language.system import TimeTable
from symepi.language.unroll import unroll
from symepi.model.model import start_of, system_of

OPERATIONS = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "atan")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne", "neg")},
    "add": lambda *terms: sum(terms),
    "mul": lambda *factors: math.prod(factors),
    "inv": lambda value: 1 / value,
    "and": lambda *values: all(values),
    "or": lambda *values: any(values),
    "if": lambda condition, yes, no: yes if condition else no,
    "not": operator.not_,
    "pi": lambda: math.pi,
    "floor": math.floor,
    "ceil": math.ceil,
    "pow": math.pow,
    "abs": abs,
    "min": min,
    "max": max,
}


def evaluate(expr, value_of):
    if expr.op == "number":
        return float(expr.value)
    if expr.op in ("name", "time"):
        return value_of(expr.name or "t")
    return float(OPERATIONS[expr.op](*[evaluate(arg, value_of) for arg in expr.args]))


def slopes(model, state, time=0.0):
    """The right-hand side that the model's reactions add up to."""
    system = unroll(system_of(model))
    known = dict(zip(system.compartments, state, strict=True), t=time)

    def value_of(name):
        if name in known:
            return known[name]
        quantity = system.quantities[name]
        if isinstance(quantity.value, TimeTable):
            return float(quantity.value.at(time))
        return evaluate(quantity.formula, value_of)

    change = dict.fromkeys(system.compartments, 0.0)
    for reaction in system.reactions.values():
        for compartment, count in reaction.changes().items():
            change[compartment.name] += float(count) * evaluate(reaction.rate, value_of)
    return np.array(list(change.values()))


def start_values(model):
    """Each held entry of the parameters and compartments, by its name, as a run starts."""
    start = start_of(model)
    parameters, state = start.values()
    values = {}
    for name, block in start.layout.blocks.items():
        vector = state if name in model.compartments else parameters
        values |= zip(start.layout.entry_names(name), vector[block.slots].tolist(), strict=True)
    return values
