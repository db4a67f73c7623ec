"""Equilibria, their stability and their bifurcations."""

from symepi._former_homes import classes_of

__getattr__ = classes_of(__name__)
