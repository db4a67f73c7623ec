"""The intermediate representation: a graph of arithmetic, and its transformations."""
