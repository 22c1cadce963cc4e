"""Globally optimal allocations from compiled kernels; docs/exact.md has the derivation."""

from nomamec.solvers.exact.solver import Exact

__all__ = ["Exact"]
