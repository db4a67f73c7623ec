"""Bounds that are proven to hold for every value in a model's ranges."""
