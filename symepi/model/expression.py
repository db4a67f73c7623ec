"""The names under which pickles of format version 1 look for a model's expressions."""

from symepi.language.expression import Expr, Index

__all__ = ["Expr", "Index"]
