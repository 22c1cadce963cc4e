"""What an agent sees and does while it builds one matching. Nothing is solved here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, SupportsInt

import numpy as np
from numpy.typing import NDArray

from nomamec.matching.draft import Draft
from nomamec.matching.evaluator import Evaluator
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray
from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem

Observation = NDArray[np.float32]
Mask = NDArray[np.bool_]

_MIDDLE_BPS_PER_HZ = 16.0  # the rate of a link whose quality is 0
_FAR_BEHIND = 0.25  # A link this much worse than the best, about 4 bit/s/Hz, shows as −1.


class Episode:
    """Each UE, the slowest on its own first, picks a server, an RB, and then its partner, if the
    scheme has one.

    The actions are the servers, the RBs, no RB, the helpers and no helper, in this order.
    """

    def __init__(self, problem: Problem) -> None:
        instance = problem.instance
        self.problem, self.draft = problem, Draft(problem)
        self._first_rb = instance.n_servers
        self._first_helper = self._first_rb + instance.n_rbs + 1
        self.n_actions = self._first_helper + instance.n_helpers + 1
        self._picks: list[int | None] = []
        self._loads = np.zeros(instance.n_servers)
        self._server_hz = np.array([server.cpu_hz for server in instance.servers])
        self._helper_hz = np.array([helper.cpu_hz for helper in instance.helpers])
        full_power = np.array([ue.max_power_w / instance.noise_w for ue in instance.ues])
        self._to_servers, self._to_helpers = (
            _link_quality(gains * full_power[:, None, None])
            for gains in (instance.gain_server, instance.gain_helper)
        )
        if not problem.scheme.uses_rbs:  # Every link has its gain on RB 0.
            for links in (self._to_servers, self._to_helpers):
                links[:] = links[:, :, :1]
        self._to_partners = self._to_helpers
        if problem.scheme.partner != "helper":
            self._to_partners = self._to_servers
        self._best_links = np.hstack(
            [
                self._to_servers.max(2, initial=-1),
                self._to_servers.max(1),
                np.full((instance.n_ues, 1), -1),
                self._to_helpers.max(2, initial=-1),
                np.full((instance.n_ues, 1), -1),
            ]
        )
        self._choices = self._next_choices()

    @property
    def is_over(self) -> bool:
        return not self.draft.waiting

    def mask(self) -> Mask:
        mask = np.zeros(self.n_actions, bool)
        mask[list(self._choices)] = True
        return mask

    def act(self, action: SupportsInt) -> bool:
        """Take the action, or else the next legal one in a circle. Returns whether it was legal."""
        wanted = _one_number(action)
        if not 0 <= wanted < self.n_actions:
            raise InputError(f"the action is {wanted}; give 0 to {self.n_actions - 1}")
        taken = min(self._choices, key=lambda legal: (legal - wanted) % self.n_actions)
        self._picks.append(self._choices[taken])
        partner = self.problem.scheme.partner
        if len(self._picks) == (3 if partner else 2):
            server, rb, last = (*self._picks, None)[:3]
            assert server is not None
            helper, second = (last, None) if partner == "helper" else (None, last)
            unit = Unit(self.draft.waiting[0], helper, server, rb, second)
            self.draft.add(unit)
            self._loads[list(unit.servers)] += rb is not None or self.problem.has_own_scheme
            self._picks = []
        self._choices = self._next_choices()
        return taken == wanted

    def observation(self) -> Observation:
        """Seven numbers for the UE whose turn it is, and then five rows of one for each action."""
        if self.is_over:
            return np.zeros(7 + 5 * self.n_actions, np.float32)
        draft, instance = self.draft, self.problem.instance
        ue, *later = draft.waiting
        local_s, task = draft.local_s[ue], instance.ues[ue]
        turn = (
            *(len(self._picks) == stage for stage in range(3)),
            len(later) / instance.n_ues,
            local_s / max(draft.local_s),
            local_s / (local_s + task.deadline_s),
            task.weight_energy,
        )
        mask = self.mask()
        link, extra = self._links_and_extras(ue)
        behind = np.maximum((link - link[mask].max()) / _FAR_BEHIND, -1)
        wanted = self._best_links[later].max(0, initial=-1)
        rows = np.where(mask, [mask, link, behind, extra, wanted], 0)
        return np.concatenate([turn, rows.ravel()], dtype=np.float32)

    def _next_choices(self) -> dict[int, int | None]:
        """{legal action: the index that it picks}"""
        draft, picks = self.draft, self._picks
        if self.is_over:
            return {}
        if not picks:
            return {server: server for server in draft.servers()}
        if len(picks) == 1:
            first, end, choices = self._first_rb, self._first_helper, draft.rbs()
        elif self.problem.scheme.partner == "helper":
            first, end, choices = self._first_helper, self.n_actions, draft.helpers()
        else:
            first, end, choices = 0, self._first_rb, draft.second_servers(picks[0] or 0)
        return {end - 1 if index is None else first + index: index for index in choices}

    def _links_and_extras(self, ue: int) -> tuple[FloatArray, FloatArray]:
        """For each action, the link that it gives, and its CPU or an RB's best partner link."""
        link, extra = np.full((2, self.n_actions), -1.0)
        servers, rbs = slice(self._first_rb), slice(self._first_rb, self._first_helper - 1)
        helpers = slice(self._first_helper, -1)
        own_hz = self.problem.instance.ues[ue].cpu_hz
        for actions, hz in (
            (servers, self._server_hz / (self._loads + 1)),
            (helpers, self._helper_hz),
        ):
            extra[actions] = (hz - own_hz) / (hz + own_hz)
        partner = self.problem.scheme.partner
        if not self._picks:
            free = [rb for rb in map(self.problem.link_rb, self.draft.rbs()) if rb is not None]
            link[servers] = self._to_servers[ue][:, free].max(1, initial=-1)
        elif len(self._picks) == 1:
            server = self._picks[0] or 0
            link[rbs] = self._to_servers[ue, server]
            others = (
                self.draft.helpers() if partner == "helper" else self.draft.second_servers(server)
            )
            free = [other for other in others if other is not None]
            extra[rbs] = self._to_partners[ue, free].max(0, initial=-1)
        elif (rb := self.problem.link_rb(self._picks[1])) is not None:
            link[helpers if partner == "helper" else servers] = self._to_partners[ue, :, rb]
        return link, extra


def _one_number(action: Any) -> int:
    """Agents also give an action as a list, an array or a tensor of one entry."""
    entries = np.ravel(action.tolist() if hasattr(action, "tolist") else action)
    if entries.size != 1:
        raise InputError(f"the action has {entries.size} entries; give one whole number")
    return int(entries[0])


def _link_quality(snr: FloatArray) -> FloatArray:
    """The rate at full power, squeezed in between −1, which stands for no link, and 1."""
    return np.tanh(np.log2(1 + snr) / _MIDDLE_BPS_PER_HZ - 1)


@dataclass(frozen=True)
class PolicySearch:
    """The search that plays one episode by `policy(observation, mask)`, which gives an action."""

    policy: Callable[[Observation, Mask], SupportsInt]

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        episode = Episode(evaluator.problem)
        while not episode.is_over:
            episode.act(self.policy(episode.observation(), episode.mask()))
        evaluator.n_candidates += 1
        return episode.draft.matching
