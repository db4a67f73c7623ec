"""TOML and SBML, in and out."""
