"""Tables of values, read from CSV files."""
