"""Common mistakes in a plug-in give a message that has the fix."""

from dataclasses import replace

import pytest

import nomamec
from tests.config.fixtures import empty_folder  # noqa: F401


class Mistaken:
    def __init__(self, mistake):
        self.mistake = mistake

    def search(self, evaluator, rng):
        matching = nomamec.random_matching(evaluator.problem, rng)
        return self.mistake(matching, evaluator.score(matching))


@pytest.mark.parametrize(
    ("mistake", "n_ues", "fix"),
    [
        (lambda matching, score: (matching, score), 4, "return the matching alone"),
        (lambda matching, score: (score.value, list(matching)), 2, "return the matching alone"),
        (lambda matching, score: score - score, 2, "score.value"),
        (lambda matching, score: 1 / score, 2, "score.value"),
        (lambda matching, score: replace(matching[0], rb=0), 2, "._replace("),
    ],
)
def test_in_a_search(mistake, n_ues, fix):
    settings = {"n_ues": n_ues, "solver": "exact", "n_trials": 1, "parallel": "none"}
    (row,) = nomamec.run_sweep(matching=Mistaken(mistake), **settings).itertuples()
    assert row.status == "failed" and fix in row.message


@pytest.mark.parametrize(
    ("mistake", "fix"),
    [
        (lambda instance: replace(instance.ues[0], deadline_s=1), r"ue\._replace\("),
        (lambda instance: instance._replace(noise_w=1), r"dataclasses\.replace\(instance"),
    ],
)
def test_in_a_scenario(mistake, fix):
    class Scenario:
        def draw(self, request, seed, trial):
            return mistake(nomamec.draw_instance())

    with pytest.raises(nomamec.InputError, match=fix):
        nomamec.draw_instance(scenario=Scenario())
