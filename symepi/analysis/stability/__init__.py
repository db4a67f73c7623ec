"""Proofs of global stability. A search proposes a certificate, and an exact checker judges it.

`certificates`, `frame` and the modules named `check_*` are all that a proof rests on.
"""
