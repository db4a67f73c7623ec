"""Build expressions, and tidy imported ones without changing their value."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from symepi.language.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    factors_of,
    names_in,
    number,
    product,
    reference,
    rewrite,
    total,
)


def call(op: str, *args: Expr) -> Expr:
    return Expr(op, args)


def negated(expr: Expr) -> Expr:
    return expr.args[0] if expr.op == "neg" else expr if expr == ZERO else call("neg", expr)


def minus(left: Expr, right: Expr) -> Expr:
    return call("add", left, call("neg", right))


def times(*factors: Expr) -> Expr:
    return product(factors)


def over(top: Expr, bottom: Expr) -> Expr:
    return call("mul", top, call("inv", bottom))


# The model language has no words for these two.
INFINITY = over(ONE, ZERO)
UNDEFINED = call("sqrt", call("neg", ONE))


def tidy(expr: Expr, sizes: Collection[str] = ()) -> Expr:
    """Flatten sums and products, and cancel the compartment sizes named, which are positive."""
    expr = rewrite(expr, _flattened)
    for size in names_in(expr):
        if size in sizes:
            canceller = _Canceller(reference(size))
            expr = canceller.joined(*canceller.split(expr))
    return expr


def signed_product(sign: int, above: Iterable[Expr], below: Iterable[Expr]) -> Expr:
    kept = [factor for factor in above if factor != ONE]
    expr = product([*kept, *(call("inv", factor) for factor in below if factor != ONE)])
    return expr if sign > 0 else negated(expr)


def _flattened(expr: Expr) -> Expr:
    if expr.op == "number" and expr.value < 0:
        return call("neg", number(-expr.value))
    if expr.op == "neg":
        return negated(expr.args[0])
    if expr.op == "add":
        terms = (term for arg in expr.args for term in (arg.args if arg.op == "add" else [arg]))
        return total(term for term in terms if term != ZERO)
    if expr.op != "mul":
        return expr
    sign, above, divisors = factors_of(expr)
    below = []
    for divisor in divisors:
        # a / (b / c) stays: where c is 0, a * c / b could differ from it.
        inner_sign, tops, bottoms = factors_of(divisor)
        sign *= 1 if bottoms else inner_sign
        below += [divisor] if bottoms else tops
    if ZERO in above and not below and all(factor.op in ("name", "number") for factor in above):
        return ZERO
    return signed_product(sign, above, below)


class _Canceller:
    def __init__(self, size: Expr) -> None:
        self.size = size

    def split(self, expr: Expr) -> tuple[Expr, int]:
        """An expression and a power of the size, whose product is `expr`."""
        if expr == self.size:
            return ONE, 1
        if not expr.args:
            return expr, 0
        op, parts = expr.op, [self.split(arg) for arg in expr.args]
        if op in ("mul", "inv", "neg"):
            power = sum(power for _, power in parts)
            return _flattened(expr.with_args(e for e, _ in parts)), -power if op == "inv" else power
        if op == "pow" and expr.args[1].op == "number" and expr.args[1].value in range(1, 10):
            base, power = parts[0]
            rest = ONE if base == ONE else call("pow", base, expr.args[1])
            return rest, power * int(expr.args[1].value)
        if op in ("add", "min", "max", "abs", "if", *COMPARISONS):
            first = int(op == "if")
            powers = {power for rest, power in parts[first:] if rest != ZERO}
            if len(powers) == 1:
                args = [self.joined(*p) for p in parts[:first]] + [e for e, _ in parts[first:]]
                return _flattened(expr.with_args(args)), 0 if op in COMPARISONS else powers.pop()
        return expr.with_args(self.joined(*part) for part in parts), 0

    def joined(self, expr: Expr, power: int) -> Expr:
        """The product, with the power taken into a sum where that leaves fewer sizes."""
        sign, above, below = factors_of(expr)
        for factors, share in ((above, power), (below, -power)):
            for position, factor in enumerate(factors):
                if power and factor.op == "add" and self.count(factor):
                    spread = total(self.shifted(term, share) for term in factor.args)
                    if self.count(spread) <= self.count(factor):
                        factors[position] = spread
                        return signed_product(sign, above, below)
        return self.shifted(expr, power)

    def shifted(self, expr: Expr, power: int) -> Expr:
        if not power or expr == ZERO:
            return expr
        sign, above, below = factors_of(expr)
        power += sum(map(self.exponent, above)) - sum(map(self.exponent, below))
        above, below = ([f for f in factors if not self.exponent(f)] for factors in (above, below))
        if power:
            factor = self.size if abs(power) == 1 else call("pow", self.size, number(abs(power)))
            (above if power > 0 else below).append(factor)
        return signed_product(sign, above, below)

    def exponent(self, factor: Expr) -> int:
        """The whole power of the size that a factor is, or 0."""
        base, power = factor.args if factor.op == "pow" else (factor, ONE)
        is_whole = power.op == "number" and power.value.denominator == 1
        return int(power.value) if base == self.size and is_whole else 0

    def count(self, expr: Expr) -> int:
        return self.exponent(expr) or sum(map(self.count, expr.args))
