"""Bounds hold high-precision solutions, and these tests notice when a remainder term is gone."""

import platform
import random
import shlex
import sys
from dataclasses import dataclass
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import networks
from validated import fences, oracles

from symepi.codegen.compile import Recipe
from symepi.validated import kernel


def test_a_closed_form():
    oracles.check_closed_form()
    oracles.check_wide_remainders()


def test_random_models_at_low_orders_and_long_steps():
    oracles.check_random_models(range(6))


@pytest.mark.exhaustive
def test_many_random_models():
    oracles.check_random_models(range(6, 200))


@settings(max_examples=3)
@given(networks(compartments=3, reactions=4), st.integers(0, 1000))
def test_random_networks(network, seed):
    def slopes_for(constants):
        def slopes(t, x):
            totals = [0 * each for each in x]
            for flow, constant in zip(network.flows, constants, strict=True):
                other = x[flow.partner]
                factor = {"mass-action": other, "saturating": other / (1 + other)}.get(flow.kind, 1)
                rate = constant * (1 if flow.source is None else x[flow.source] * factor)
                for k, sign in ((flow.source, -1), (flow.target, 1)):
                    if k is not None:
                        totals[k] += sign * rate
            return totals

        return slopes

    values = {
        n: Fraction(str(v))
        for n, v in (network.keys["parameters"] | network.keys["initial"]).items()
    }
    model, rng = network.model(), random.Random(seed)
    assert sum(
        oracles.check_solutions(model, values, slopes_for, rng, o) for o in oracles.ROUGH[1::2]
    )


@dataclass(frozen=True)
class Damaged(Recipe):
    def files(self):
        files, (header, old, new) = super().files(), self.structure
        assert files[header].count(old) == 1
        return files | {header: files[header].replace(old, new)}


def products():
    oracles.check_taylor_models(["mul"])


def functions():
    oracles.check_taylor_models(["exp"])


def sums():
    oracles.check_intervals("add")


flows, exact = oracles.check_closed_form, oracles.check_whole_products
TRUNCATION = "tm_shift(sum, i_mul(power, s->last_term[i]));"
BETWEEN = "tm_shift(e->series[k], about_zero(remainder_along(s, JET(s->jets.series[k]) + 1)));"
OTHERS = "sum_of_members(f, x, total, i)"
ends, totals, wide = fences.check_one_state, fences.check_totals, oracles.check_wide_remainders
# The header, the text to remove or replace, and the check that must then fail.
DAMAGE = {
    "high terms of a product": ("taylor_model.h", "truncated + inherited", "inherited", products),
    "truncation in time": ("enclosure_step.h", TRUNCATION, "", flows),
    "Lagrange's remainder": ("taylor_model.h", "tm_shift(out, lagrange);", "", functions),
    "rests of factors": ("taylor_model.h", "inherited + rounding", "rounding", products),
    "rounding of a product": ("taylor_model.h", "inherited + rounding", "inherited", exact),
    "width of the Jacobian": ("zonotope.h", "over(spread + (n", "over(0 + (n", flows),
    "merged generators": ("zonotope.h", "*large *= growth;", "", flows),
    "outputs": ("enclosure.h", " + remainder_along(s, s->slopes + i * s->n)", "", flows),
    "rounding": ("interval.h", "x - (fabs(x) * 0x1p-52 + DBL_MIN)", "x", sums),
    "remainder in the Jacobian": ("variation.h", BETWEEN, "", wide),
    "time in the Jacobian": ("variation.h", "(Interval){k, k + 1}", "point(k)", wide),
    "a fence's tube": ("fence.h", "if (needed.hi > tube->hi)", "if (0)", ends),
    "a fence's zero": ("fence.h", " && rate_on(f, i, point(0), 0).lo >= 0", "", ends),
    "a fence's way out": ("fence.h", "{least, greater(top, end)}", "{least, end}", ends),
    "a fence's way in": ("fence.h", "greater(reached, least)", "reached", ends),
    "a fence between times": ("fence.h", "record_box(f, f->tube)", "0", ends),
    "slopes of a total": ("fence.h", "clamp(shared, 0, INFINITY)", "point(0)", totals),
    "the rest of a total": ("fence.h", OTHERS, f"point(middle({OTHERS}))", totals),
    "a fence's uniqueness": ("fence.h", "!has_slopes(s, rates[i])", "0", fences.check_uniqueness),
}
DAMAGES = [
    pytest.param(*damage, id=name, marks=[pytest.mark.exhaustive] * (k != 1))
    for k, (name, damage) in enumerate(DAMAGE.items())
]


@pytest.mark.parametrize(("header", "old", "new", "check"), DAMAGES)
def test_a_missing_remainder_term_is_noticed(header, old, new, check, monkeypatch):
    sound = kernel.ENGINE
    flags = (*sound.flags, "-O0")
    damaged = Damaged("damaged", sound.template, (header, old, new), sound.lower, flags)
    monkeypatch.setattr(kernel, "ENGINE", damaged)
    kernel.engine()
    with pytest.raises(AssertionError):
        check()


@pytest.mark.exhaustive
@pytest.mark.parametrize("compiler", ["cc", f"{shlex.quote(sys.executable)} -m ziglang cc"])
@pytest.mark.parametrize("flags", ["", "-ffast-math", "-march=x86-64"])
def test_other_compilers_and_flags(compiler, flags, monkeypatch):
    if "ziglang" in compiler:
        pytest.importorskip("ziglang")
        flags = flags.replace("-march=x86-64", "-mcpu=baseline")
    elif "x86" in flags and platform.machine() != "x86_64":
        pytest.skip("not this processor")
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("CFLAGS", flags)
    for op in oracles.OPERATIONS:
        oracles.check_intervals(op, 30)
    products()
    flows()
    assert sys.float_info.min / 2 > 0
