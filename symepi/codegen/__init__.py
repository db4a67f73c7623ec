"""Lower a network to straight-line code, render it, build it, cache it and run it."""
