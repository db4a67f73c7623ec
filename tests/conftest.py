import os
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, settings

# Kernels are keyed on everything that shapes them, so test runs can share one cache.
os.environ.setdefault("SYMEPI_CACHE", str(Path(tempfile.gettempdir()) / "symepi-test-cache"))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
