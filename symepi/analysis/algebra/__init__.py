"""Exact algebra with sympy and FLINT."""
