"""What a model is: expressions, reactions, strata, events, and their checks."""
