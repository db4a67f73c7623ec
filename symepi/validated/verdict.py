"""symepi.verify."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from symepi.errors import ModelError, Place
from symepi.language.dates import in_days
from symepi.model.model import Model, system_of
from symepi.validated.problem import Box, Problem, Question, Subject, read_level
from symepi.validated.samples import sample_points
from symepi.validated.schedule import Ends
from symepi.validated.search import MAX_BOXES, Search

_SHARPNESS = 1e-9
_LAST_SAMPLES = 8


@dataclass(frozen=True)
class Witness:
    """With these values, `output` is proven to be at or beyond `value` at `time`."""

    output: str
    time: float
    value: float
    parameters: Mapping[str, float]
    initial: Mapping[str, float]


@dataclass(frozen=True)
class Verdict:
    """True only if the claim is proven. `bounds` hold the output throughout, where known."""

    status: Literal["proven", "refuted", "undecided"]
    reason: str
    bounds: tuple[float, float] | None = None
    witness: Witness | None = None

    def __bool__(self) -> bool:
        return self.status == "proven"

    def __str__(self) -> str:
        return f"{self.status}: {self.reason}"


def verify(
    model: Model,
    output: str,
    *,
    until: float,
    at_most: float | str | None = None,
    at_least: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    start: float = 0,
    max_boxes: int = MAX_BOXES,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> Verdict:
    """Decide whether an output keeps within limits from `start` to `until`, over all the ranges.

    The verdict is "proven", "refuted" with a witness, or "undecided" with the reason. For an
    output with strata, the claim is about every entry.
    """
    if at_most is None and at_least is None:
        raise ModelError("there is no claim to decide", remedy="Give at_most, at_least or both.")
    if not isinstance(output, str):
        raise ModelError("expected the name of one output", Place(("output",)))
    least = (-math.inf,) * 2 if at_least is None else read_level(at_least, "at_least")
    most = (math.inf,) * 2 if at_most is None else read_level(at_most, "at_most")
    until = in_days(until, system_of(model).origin, Place(("until",)))
    try:
        subject = Subject(model, [until], parameters, initial, output, start)
    except ModelError as error:
        if error.place.key != ("times",):
            raise
        raise ModelError(
            "expected one finite time, not before the start", Place(("until",))
        ) from None
    search = _Claim(Problem(subject), least, most, max_boxes, threads, progress)
    search.run()
    return search.verdict()


class _Claim(Search):
    def __init__(self, problem: Problem, least: Ends, most: Ends, *options: Any) -> None:
        super().__init__(problem, Question(_SHARPNESS, True, (least[1], most[0])), *options)
        self._least, self._most = least, most
        self._witness: Witness | None = None

    def is_answered(self) -> bool:
        return self._witness is not None

    def absorb(self, box: Box) -> None:
        super().absorb(box)
        # The kernel keeps the least value with its sign turned.
        margins = box.witnesses[..., 0] - np.array([-self._least[0], self._most[1]])
        entry, side = np.unravel_index(np.nan_to_num(margins).argmax(), margins.shape)
        if margins[entry, side] > 0:
            value, time, *shares = box.witnesses[entry, side].tolist()
            values: dict[str, dict[str, float]] = {"parameters": {}, "initial": {}}
            for each, share in zip(self.problem.ranges, shares, strict=False):
                values[each.section][each.name] = each.at(share)
            name = self.problem.subject.entries[entry]
            self._witness = Witness(name, time, value if side else -value, **values)

    def conclude(self) -> None:
        """Single solutions may break the limit before they break down."""
        if self.failure is not None and self._witness is None:
            points = sample_points(len(self.problem.ranges), _LAST_SAMPLES)
            self.enclose(points, 1, self.question)

    def needs(self, boxes: Sequence[Box]) -> list[float]:
        least, most = self.question.harmless
        needs = []
        for box in boxes:
            if not box.rows:
                needs.append(math.inf)
                continue
            outer = box.outer[0]
            beyond = np.stack([least - outer[:, 0], outer[:, 1] - most], axis=-1)
            finest = self.noise[0] + 4 * _SHARPNESS * np.abs(outer).max(axis=-1)
            is_loose = (outer - box.inner[0]) * [-1, 1] > finest[:, None]
            needs.append(float(beyond[is_loose].max(initial=0)))
        return needs

    def verdict(self) -> Verdict:
        if witness := self._witness:
            values = {**witness.parameters, **witness.initial}
            given = "".join(f", {name} = {value:.8g}" for name, value in values.items())
            reason = (
                f"{witness.output} reaches {witness.value:.8g} at t = {witness.time:.8g}{given}"
            )
            return Verdict("refuted", reason, witness=witness)
        if self.failure is not None:
            return Verdict("undecided", self.error().cause)
        low, high = float(self.outer[..., 0].min()), float(self.outer[..., 1].max())
        least, most = self.question.harmless
        (name,) = self.problem.subject.outputs
        sides = [f"at least {low!r}"] * (least > -math.inf) + [f"at most {high!r}"] * (
            most < math.inf
        )
        known = f"{name} is {' and '.join(sides)}"
        if least <= low and high <= most:
            return Verdict("proven", known, (low, high))
        why = "that is too near the limit to tell"
        if self.boxes >= self.max_boxes:
            why = f"the limit of {self.max_boxes:,} boxes allows no sharper bound"
        return Verdict("undecided", f"{known}; {why}", (low, high))
