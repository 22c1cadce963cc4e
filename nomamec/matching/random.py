"""`matching=random`: one legal matching, picked by chance."""

from dataclasses import dataclass

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.moves import random_matching
from nomamec.model.matching import Matching


@dataclass(frozen=True)
class RandomMatching:
    """The matching that FS-URHSM starts from in the same trial."""

    revision = 1

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        evaluator.n_candidates += 1
        return random_matching(evaluator.problem, rng)
