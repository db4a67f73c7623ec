"""Build a harness around a header of samplers, and test what it draws."""

import ctypes
import subprocess

import numpy as np
from scipy import stats

from symepi.codegen.render import TEMPLATES
from symepi.codegen.toolchain import find_toolchain


def built(folder, harness):
    tools = find_toolchain()
    (folder / "counts.c").write_text(harness)
    command = [*tools.compiler, *tools.flags, "-shared", "-fPIC", f"-I{TEMPLATES / 'support'}"]
    subprocess.run([*command, "counts.c", "-o", "counts.so", "-lm"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "counts.so"))


def assert_counts_fit(sample, law):
    assert (
        (sample == sample.round()).all() and sample.min() >= 0 and sample.max() <= law.support()[1]
    )
    # Bins end at whole numbers, a tenth of a standard deviation apart.
    edges = np.unique(np.floor(law.mean() + max(law.std(), 1) * np.arange(-40, 41) / 10))
    # Past this spread the normal law is within 1e-5, and SciPy's own tails are not to be trusted.
    below = (
        law.cdf(edges) if law.std() < 2e4 else stats.norm.cdf(edges + 0.5, law.mean(), law.std())
    )
    is_useful = (below > 1e-5) & (below < 1 - 1e-5)
    edges, below = edges[is_useful], below[is_useful]
    if len(edges):
        found = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
        assert stats.chisquare(found, len(sample) * np.diff([0, *below, 1])).pvalue > 1e-4
    assert abs((sample - law.mean()).mean()) < 4 * law.std() / np.sqrt(len(sample))
    if law.std() > 100:
        assert stats.chisquare(np.bincount((sample % 16).astype(int))).pvalue > 1e-4
