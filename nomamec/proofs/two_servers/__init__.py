"""The proof for `objective=max` where each UE sends to two servers (`noma_no_helper`).

An option is a UE with an RB, two servers and the CPU that it takes of each. `space.py` says why a
bound is valid, `need.py` and `pricing.py` find the cheapest options, `relaxation.py` suggests
prices, and `search.py` runs branch and price. docs/exact.md has the derivation.
"""

from nomamec.proofs.two_servers.search import close_gap

__all__ = ["close_gap"]
