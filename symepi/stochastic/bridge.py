"""Leaps checked afterwards. See Anderson, "Incorporating postleap checks in tau-leaping"."""

from __future__ import annotations

from typing import ClassVar

from symepi.stochastic.leaps import Leaping


class Bridge(Leaping):
    # Aiming well inside the check keeps rejections to a few in a hundred.
    aim: ClassVar[float] = 0.4

    def kept_words(self) -> int:
        """Each reaction's struct Future follows the bounds."""
        return (1 + 69) * self.network.instance_count
