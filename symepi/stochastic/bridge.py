"""Leaps checked afterwards. See Anderson, "Incorporating postleap checks in tau-leaping"."""

from __future__ import annotations

from typing import ClassVar

from symepi.stochastic.leaps import Leaping


class Bridge(Leaping):
    # Aiming well inside the check keeps rejections to a few in a hundred.
    aim: ClassVar[float] = 0.4
