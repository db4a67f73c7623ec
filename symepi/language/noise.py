"""`noise(sd)`, a factor of a reaction's rate. Checking moves it from the rate to a field."""

from __future__ import annotations

from dataclasses import replace

from symepi.errors import ModelError
from symepi.language.expression import ONE, Expr, constant, product, walk
from symepi.language.system import Reaction, System


def with_noise_apart(reaction: Reaction) -> Reaction:
    """So whatever reads the rate takes the noise as 1, its mean."""
    calls = [node for node in walk(reaction.rate) if node.op == "noise"]
    if not calls:
        return reaction
    place = reaction.place.at(calls[-1].span)
    if len(calls) > 1:
        raise ModelError("a rate can have only one noise", place)
    if (rate := _without_factor(reaction.rate)) is None:
        remedy = "Write 'beta * noise(sd) * S * I / N', and other terms as reactions of their own."
        raise ModelError("noise must be a factor of the whole rate", place, remedy)
    if (constant(calls[0].args[0]) or 0) < 0:
        raise ModelError("the standard deviation of noise cannot be negative", place)
    return replace(reaction, rate=rate, noise=calls[0].args[0])


def _without_factor(expr: Expr) -> Expr | None:
    if expr.op == "noise":
        return ONE
    is_gate = expr.op == "if" and any(constant(branch) == 0 for branch in expr.args[1:])
    for k in range(is_gate, len(expr.args)) if is_gate or expr.op == "mul" else ():
        if rest := _without_factor(expr.args[k]):
            if rest is ONE and not is_gate:
                return product(expr.args[:k] + expr.args[k + 1 :])
            return expr.with_args([*expr.args[:k], rest, *expr.args[k + 1 :]])
    return None


def refuse_noise(system: System, consumer: str) -> None:
    for reaction in system.reactions.values():
        if reaction.noise:
            raise ModelError(
                f"'{reaction.name}' has noise(...), which {consumer} cannot draw",
                reaction.place,
                "Simulate with the method binomial, or remove the noise.",
            )
