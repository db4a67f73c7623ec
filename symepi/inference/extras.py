"""Libraries that only some users install."""

from __future__ import annotations

import importlib.util

from symepi.errors import ModelError, listing

_LIBRARIES = {"bayes": ("mici", "arviz_stats", "h5netcdf", "h5py"), "petab": ("petab",)}


def require_extra(extra: str) -> None:
    if missing := [name for name in _LIBRARIES[extra] if importlib.util.find_spec(name) is None]:
        remedy = f"Install the extra '{extra}': pip install \"symepi[{extra}]\""
        raise ModelError(f"this needs {listing(missing)}, which is not installed", remedy=remedy)
