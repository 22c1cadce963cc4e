"""The released `_target_` of `matching=optimal`."""

from nomamec.proofs.optimal import Optimal

__all__ = ["Optimal"]
