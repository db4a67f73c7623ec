"""The model with one more parameter, which multiplies all new infections together."""

from __future__ import annotations

from dataclasses import dataclass, replace

from symepi.analysis.context import AnalysisContext, optional
from symepi.analysis.equilibria.bifurcation import default_parameter
from symepi.language.expression import ONE, product, reference
from symepi.language.monomials import collect, expand
from symepi.language.system import Part, Quantity, Reaction, System
from symepi.model.variants import variant

_FACTOR = "infection_scale"


def threshold_parameter(study: AnalysisContext) -> tuple[AnalysisContext, str]:
    """A parameter that brings R0 to 1, with the analysis that has it."""
    name = optional(lambda: study.get(default_parameter))
    if name is not None or not study.generation.r0:
        return study, name or study.get(default_parameter)
    name, structure, stated = _FACTOR, study.structure, study.hints[2]
    while name in {*study.system.quantities, *study.system.reactions, *study.system.strata}:
        name += "_"
    scaling = _Scaling(name, structure.infections)
    stated = stated and replace(stated, model=variant(stated.model, scaling))
    model, time = variant(study.dynamics.model, scaling), study.dynamics.time
    hints = (structure.infected, structure.infections, stated)
    return AnalysisContext(model, time, study.budget, *hints), name


@dataclass(frozen=True)
class _Scaling:
    name: str
    infections: tuple[str, ...]

    def __call__(self, system: System) -> System:
        # Where an infection is written as a gain and a loss, the loss grows with it.
        gains = [system.reactions[name] for name in self.infections]
        split = [collect(expand(gain.rate)) for gain in gains if not gain.sources]

        def scaled(reaction: Reaction) -> Reaction:
            is_half = not reaction.products and collect(expand(reaction.rate)) in split
            if reaction.name in self.infections or is_half:
                return replace(reaction, rate=product([reference(self.name), reaction.rate]))
            return reaction

        factor = Quantity(self.name, (), (Part((), ONE),))
        return replace(
            system,
            parameters={**system.parameters, self.name: factor},
            reactions={name: scaled(reaction) for name, reaction in system.reactions.items()},
        )
