"""The network of a model with `noise(sd)`, for a method that draws it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from symepi.ir.graph import fingerprint
from symepi.language.expression import Index
from symepi.language.system import Reaction
from symepi.language.vanishing import Vanishing
from symepi.model.flows import Flow
from symepi.model.frames import Frame
from symepi.model.network import Network


class NoisyNetwork(Network):
    """`noises` has a copy of each flow with noise, whose `rate` is the standard deviation."""

    def __init__(self, plain: Network) -> None:
        self.noises: list[Flow] = []
        super().__init__(plain.layout, plain.outputs, plain.scaled)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(super().fingerprint, [(each.slot, each.rate) for each in self.noises])

    def _flow(
        self, reaction: Reaction, frame: Frame, shifts: Sequence[Index], vanishing: Vanishing
    ) -> Flow:
        flow = super()._flow(reaction, frame, shifts, vanishing)
        if reaction.noise:
            spread = self._translator.translate(reaction.noise, frame)
            self.noises.append(replace(flow, rate=spread))
        return flow

    def _unroll(self) -> None:
        self.flows += self.noises
        super()._unroll()
        count = self.instance_count
        self.flows, self.noises = self.flows[:count], self.flows[count:]
