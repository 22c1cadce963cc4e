"""`matching=optimal` for `objective=sum`, by branch and price; docs/exact.md has the derivation."""

from nomamec.proofs.sum.search import close_sum_gap

__all__ = ["close_sum_gap"]
