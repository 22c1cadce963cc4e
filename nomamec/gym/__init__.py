"""A Gymnasium environment in which an episode builds one matching; docs/learning.md explains it.

env = gymnasium.make("nomamec.gym:Matching-v0", n_ues=4, n_helpers=6)
"""

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ImportError(
        "nomamec.gym needs Gymnasium; install it with: pip install 'nomamec[gym]'"
    ) from error

from nomamec.gym.environment import MatchingEnv
from nomamec.gym.episode import PolicySearch

__all__ = ["MatchingEnv", "PolicySearch"]

gymnasium.register("Matching-v0", entry_point="nomamec.gym.environment:MatchingEnv")
