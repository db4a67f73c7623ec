"""What a solution keeps: totals, signs and a region."""
