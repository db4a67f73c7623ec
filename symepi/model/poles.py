"""Rates that are zero at an empty source only as 0/0, and go on taking from it until then."""

from __future__ import annotations

import numpy as np

from symepi.errors import ModelError
from symepi.ir.evaluate import Evaluator
from symepi.language.fading import ANY, Fading
from symepi.language.system import Floats
from symepi.model.network import Network

# A flow that is as large at each of these amounts of its source takes that below zero.
AMOUNTS = (1e-20, 1e-40, -1e-40)


def persists(near: Floats, nearer: Floats, past: Floats) -> Floats:
    """Given what is taken at each of the `AMOUNTS`."""
    return np.asarray((np.minimum(nearer, past) > 0.999 * near) & (near > 0))


class Poles:
    """The flows whose form leaves it to a run's values whether they vanish with their source."""

    def __init__(self, network: Network) -> None:
        self.network, self._passed = network, b""
        own = network.flows[: network.own_flow_count]
        self.suspects = [
            (flow.reaction, entry.name, Evaluator([flow.rate]))
            for reaction, entry in Fading(network.system, lambda name: ANY).doubtful()
            for flow in own
            if flow.reaction.name == reaction.name
        ]

    def refuse(self, p: Floats, x: Floats, time: float) -> None:
        """For a positive scheme. `p` and `x` may hold a row a run."""
        if not self.suspects or p.tobytes() == self._passed:
            return
        first, columns = np.atleast_2d(x)[0], np.atleast_2d(p).T
        for reaction, source, rate in self.suspects:
            state, taken = np.ones((self.network.state_count, 1)), []
            state[: len(first), 0] = np.where(first > 0, first, 1.0)
            for amount in AMOUNTS:
                state[self.network.layout.blocks[source].slots] = amount
                with np.errstate(all="ignore"):
                    taken += rate({"x": state, "p": columns}, time)
            if persists(*taken).any():
                raise ModelError(
                    f"at these values '{reaction.name}' does not vanish with {source}, so it can "
                    "take more than there is, and no scheme can stay positive",
                    reaction.place,
                    f"Let its rate fade as {source} runs out.",
                )
        self._passed = p.tobytes()
