"""Mathematics derived from a model: thresholds, equilibria, bounds. Needs no compiler."""
