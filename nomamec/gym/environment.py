"""Episodes on fresh instances, rewarded by the audited objective."""

import statistics
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, SupportsInt

import gymnasium
import numpy as np

from nomamec.api import Named, draw_instance, solve
from nomamec.config.baselines import NLP, scheme_from
from nomamec.config.components import component_from
from nomamec.gym.episode import Episode, Mask, Observation
from nomamec.matching.evaluator import Evaluator
from nomamec.matching.solve import check_methods
from nomamec.matching.strongest import Strongest
from nomamec.model.errors import AuditError, InputError, SolveError
from nomamec.model.formulas.scheme import Formulas, OwnScheme
from nomamec.model.instance import Instance
from nomamec.model.matching import Matching
from nomamec.model.problem import Problem, Score
from nomamec.model.result import Result
from nomamec.scenarios.protocol import Scenario
from nomamec.solvers.protocol import Solver, check_scheme

_REQUEST_KEYS = ("n_ues", "n_helpers", "n_servers", "n_rbs", "data_bits", "weight_energy")
_N_TRIALS_FOR_SCALE = 5
_HEADROOM = 10  # Under a user's scheme, an infeasible matching costs at least this many usual ones.
# Far from the seeds that people type, so an agent never trains on a sweep's instances.
_TRAINING_SEEDS = 2**32, 2**63


class MatchingEnv(gymnasium.Env[Observation, SupportsInt]):
    """An episode's rewards add up to −objective / `scale`.

    config: the settings as one dict, which is how RLlib passes them.
    settings: `baseline`, `objective`, `solver`, `render_mode` and `scale`, and the sizes, tasks,
        scenario and its keys as for `nomamec.draw_instance`. By default `scale` is the median
        that `matching=strongest` reaches in trials 0 to 4 of seed 0.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 2}  # noqa: RUF012 (Gymnasium's own)

    def __init__(self, config: Mapping[str, Any] | None = None, **settings: Any) -> None:
        if not isinstance(config, Mapping | None):
            raise InputError(f"config is {config!r}; give a dict or keywords, such as n_ues=4")
        self._configure(**{**(config or {}), **settings})

    def _configure(
        self,
        *,
        scenario: Named | Scenario = "paper",
        baseline: Named | Formulas = "noma_helper",
        objective: str = "max",
        solver: Named | Solver | None = None,
        scale: float | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode is {render_mode!r}; give 'rgb_array' or leave it out")
        self.render_mode = render_mode
        if not {"seed", "trial"}.isdisjoint(settings):
            raise InputError("seed and trial belong to reset: options={'seed': 0, 'trial': 3}")
        if scale is not None and not 0 < scale < np.inf:
            raise InputError(f"scale is {scale}; give a positive, finite number")
        self._request = {key: settings.pop(key) for key in _REQUEST_KEYS if key in settings}
        self._scenario = component_from("scenario", scenario, settings)
        self._scheme, self._objective = scheme_from(baseline), objective
        is_own = isinstance(self._scheme, OwnScheme)
        self._solver = component_from("solver", solver or (NLP if is_own else "exact"))
        self._fresh: dict[str, int] = {}  # the seed and trial of the last fresh instance
        self._charged = 0.0  # the objective that the rewards so far add up to
        self._begin(self._draw(0, 0))
        check_methods(self._episode.problem, self._solver, Strongest())
        usual = self._usual_objectives() if is_own or not scale else []
        # A user's scheme has no known worst case, so this rises if a feasible cost exceeds it.
        self._highest_cost = _HEADROOM * max(usual, default=0.0)
        self.scale = scale or statistics.median(usual or [self._ceiling()])
        self.action_space = gymnasium.spaces.Discrete(self._episode.n_actions)
        self.observation_space = gymnasium.spaces.Box(-1, 1, self._episode.observation().shape)

    @property
    def instance(self) -> Instance:
        return self._episode.problem.instance

    def action_masks(self) -> Mask:
        return self._episode.mask()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """options: {"seed": 0, "trial": 3} for a sweep's instance, or {"instance": instance}."""
        super().reset(seed=seed)
        if seed is not None or not self._fresh:
            self._fresh = {"seed": int(self.np_random.integers(*_TRAINING_SEEDS)), "trial": -1}
        options = options or {}
        if unknown := options.keys() - {"seed", "trial", "instance"}:
            raise InputError(f"options has {min(unknown)!r}; give seed and trial, or instance")
        origin: dict[str, int] = {}
        if "instance" in options:
            instance = options["instance"]
            if _sizes(instance) != _sizes(self.instance):
                raise InputError(
                    f"give an instance with this environment's {_sizes(self.instance)} UEs, "
                    "helpers, servers and RBs"
                )
        else:
            self._fresh["trial"] += not options
            origin = {"seed": 0, "trial": 0} | (options or self._fresh)
            instance = self._draw(**origin)
        self._begin(instance)
        return self._episode.observation(), self._info() | origin

    def step(self, action: SupportsInt) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """The step that completes a UE is charged what that UE adds to the objective."""
        episode, charged = self._episode, self._charged
        if episode.is_over:
            raise gymnasium.error.ResetNeeded("the matching is complete; call reset")
        n_waiting = len(episode.draft.waiting)
        was_legal = episode.act(action)
        info = self._info() | {"was_legal": was_legal}
        if len(episode.draft.waiting) < n_waiting:
            self._charged = self._cost(episode.draft.matching)
        if episode.is_over:
            result = self._solve(self.instance, episode.draft.matching)
            info |= {"matching": episode.draft.matching, "status": result.status}
            if (value := self._value(result)) is None:
                self._charged = max(self._charged, self._ceiling())
                info |= {"medt": np.inf, "sum_edt": np.inf}
            else:
                self._charged = value
                info |= {"medt": result.medt, "sum_edt": result.sum_edt}
        reward = (charged - self._charged) / self.scale
        return episode.observation(), reward, episode.is_over, False, info

    def render(self) -> Any:
        """An RGB picture of the matching so far, or None without a `render_mode`."""
        if self.render_mode is None:
            return None
        from nomamec.gym.picture import picture_of  # Training need not wait for Matplotlib.

        return picture_of(self._episode.problem, self._episode.draft.matching)

    def __getstate__(self) -> dict[str, Any]:
        """All but the evaluator, which is only a cache of scores."""
        return {key: value for key, value in vars(self).items() if key != "_evaluator"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._evaluator = Evaluator(self._episode.problem, self._solver)

    def _begin(self, instance: Instance) -> None:
        problem = Problem(instance, self._scheme, self._objective)
        check_scheme(self._solver, problem)
        self._episode, self._evaluator = Episode(problem), Evaluator(problem, self._solver)
        self._charged = 0.0

    def _info(self) -> dict[str, Any]:
        return {"action_mask": self.action_masks().astype(np.int8)}  # as Discrete.sample wants it

    def _draw(self, seed: int, trial: int) -> Instance:
        return draw_instance(**self._request, scenario=self._scenario, seed=seed, trial=trial)

    def _solve(self, instance: Instance, matching: str | Matching) -> Result:
        scheme: Any = self._scheme  # `solve` also takes a scheme that is built already.
        return solve(instance, self._solver, matching, scheme, self._objective)

    def _value(self, result: Result) -> float | None:
        return result.medt if self._objective == "max" else result.sum_edt

    def _usual_objectives(self) -> list[float]:
        draws = (self._draw(0, trial) for trial in range(_N_TRIALS_FOR_SCALE))
        values = [self._value(self._solve(instance, "strongest")) for instance in draws]
        return [value for value in values if value]

    def _cost(self, units: Matching) -> float:
        """The objective of these UEs; if infeasible, 1 to 2 ceilings by how far they miss."""
        with suppress(AuditError, SolveError):
            score = self._evaluator.score_legal(units)
            if not score.feasible:
                return self._ceiling() * (2 - 1 / (1 + score.overrun))
            self._highest_cost = max(self._highest_cost, score.value)
            return score.value
        return 2 * self._ceiling()

    def _ceiling(self) -> float:
        """A cost above any feasible one: full power until the deadline, and all work at the UE."""
        instance, scores = self.instance, []
        for ue in instance.ues:
            local_j = instance.capacitance * ue.data_bits * ue.cycles_per_bit * ue.cpu_hz**2
            energy_j = ue.max_power_w * ue.deadline_s + local_j
            edt = ue.weight_energy * energy_j + (1 - ue.weight_energy) * ue.deadline_s
            scores.append(Score(0.0, edt))
        problem = self._episode.problem
        return max(problem.combine(scores).value, self._highest_cost * problem.has_own_scheme)


def _sizes(instance: Any) -> tuple[int | None, ...]:
    return tuple(getattr(instance, key, None) for key in _REQUEST_KEYS[:4])
