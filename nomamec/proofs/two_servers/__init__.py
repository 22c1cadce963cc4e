"""`matching=optimal` where each UE sends to two servers; docs/exact.md has the derivation."""

from nomamec.proofs.two_servers.search import close_gap

__all__ = ["close_gap"]
