"""The model language: its syntax, its records and their checks."""
