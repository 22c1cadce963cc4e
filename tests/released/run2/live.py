"""Adds the rows of a class that has no importable file, as a notebook's has none."""

import numpy as np

import nomamec


class BestOf:
    def __init__(self):
        self.counts = np.array([2, 1])

    def search(self, evaluator, rng):
        drawn = [nomamec.random_matching(evaluator.problem, rng) for _ in range(self.counts.sum())]
        return min(drawn, key=evaluator.score)


nomamec.run_sweep(
    matching=BestOf(), n_ues=3, solver="exact", n_trials=2, parallel="none", output_dir="live"
)
