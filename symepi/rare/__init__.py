"""Rare events of the jump process: extinction, its path, its time and its probability."""
