"""What a step-size study has found."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from symepi.model.rounding import rounded_down
from symepi.studies.steps.spurious import Spurious

OUT_OF_TIME = "the time budget ran out."


@dataclass(frozen=True)
class Cost:
    """A point of the work-precision plot: the relative error, and one run's CPU time in a sweep."""

    step: float
    error: float
    seconds: float


@dataclass(frozen=True)
class StabilityChange:
    """From `step` on, the scheme reverses the stability that the model gives `equilibrium`.

    `equilibrium` is a position in the study's own; `step` is None if no step tried does so.
    """

    equilibrium: int
    step: float | None


@dataclass(frozen=True)
class StudiedEquilibrium:
    description: str
    state: dict[str, float]
    stable: bool


@dataclass(frozen=True)
class SchemeStudy:
    """A part that was not studied is None, and `note` says why.

    `first_negative_steps` has one entry for each start: None if no step tried goes negative.
    `is_regular` is None where theory does not say whether all fixed points are equilibria.
    """

    method: str
    order: int | None = None
    ssp_coefficient: float | None = None
    guaranteed_step: float | None = None
    is_regular: bool | None = None
    q: float | None = None
    observed_order: float | None = None
    work_precision: tuple[Cost, ...] | None = None
    first_negative_steps: tuple[float | None, ...] | None = None
    stability_changes: tuple[StabilityChange, ...] | None = None
    spurious: tuple[Spurious, ...] | None = None
    note: str = ""

    @property
    def first_negative_step(self) -> float | None:
        return min(filter(None, self.first_negative_steps or ()), default=None)

    @property
    def stability_step(self) -> float | None:
        """The least step at which any equilibrium's stability changes."""
        return min(filter(None, (c.step for c in self.stability_changes or ())), default=None)


@dataclass(frozen=True)
class StepStudy:
    """Made by `symepi.study_steps`. `study["rk4"]` is one scheme's part; `str(study)` a table.

    Steps from `shortest_step` to `longest_step` were tried, and errors measured up to `until`.
    """

    model: str
    schemes: Mapping[str, SchemeStudy]
    starts: tuple[dict[str, float], ...]
    equilibria: tuple[StudiedEquilibrium, ...]
    euler_threshold: float | None
    until: float
    shortest_step: float
    longest_step: float
    notes: tuple[str, ...]

    def __getitem__(self, method: str) -> SchemeStudy:
        return self.schemes[method]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON; an infinite number is the text "inf"."""
        data = dataclasses.asdict(self)
        for name, scheme in self.schemes.items():
            data["schemes"][name]["first_negative_step"] = scheme.first_negative_step
            data["schemes"][name]["stability_step"] = scheme.stability_step
        return dict(_plain(data))

    def table(self) -> list[tuple[str, ...]]:
        """A heading, then a row of texts for each scheme."""
        heading = (
            "scheme",
            "order",
            "observed",
            "guaranteed",
            "first negative",
            "stability changes",
            "spurious",
        )
        return [heading, *map(self._row, self.schemes.values())]

    def _row(self, scheme: SchemeStudy) -> tuple[str, ...]:
        def step(value: float | None, studied: object) -> str:
            if value is None:
                return "none found" if studied else "-"
            return f"{'<= ' if value == self.shortest_step else ''}{value:.4g}"

        guaranteed = scheme.guaranteed_step and rounded_down(scheme.guaranteed_step, 4)
        spurious = ", ".join(f"{each.kind} at {each.step:.4g}" for each in scheme.spurious or ())
        return (
            scheme.method,
            str(scheme.order or "-"),
            "-" if scheme.observed_order is None else f"{scheme.observed_order:.2f}",
            {None: "-", 0.0: "none", math.inf: "any"}.get(guaranteed) or f"{guaranteed:.4g}",
            step(scheme.first_negative_step, scheme.first_negative_steps),
            step(scheme.stability_step, scheme.stability_changes),
            "-" if scheme.spurious is None else spurious or "none found",
        )

    def __str__(self) -> str:
        rows = self.table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        noted: dict[str, list[str]] = {}
        for name, scheme in self.schemes.items():
            noted.setdefault(scheme.note, []).append(name)
        notes = [f"{', '.join(names)}: {note}" for note, names in noted.items() if note]
        return "\n".join([*lines, "", *self.notes, *notes])


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    return value
