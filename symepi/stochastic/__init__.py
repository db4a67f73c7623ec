"""Stochastic methods: exact jumps and leaps."""
