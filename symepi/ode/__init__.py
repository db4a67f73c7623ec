"""Deterministic methods: their coefficients as data, and what their kernels need."""
