"""Whatever runs many simulations to answer one question."""
