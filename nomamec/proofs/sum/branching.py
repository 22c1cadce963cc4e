"""How a branch whose relaxation is no matching is parted in two."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nomamec.proofs.options import HELPER, RB, SERVER, UE
from nomamec.proofs.sum.catalogue import LAYOUT
from nomamec.proofs.sum.master import Branch, Master, Mix, Relaxed

_WHOLE = 1e-5
# What a question can be about, besides the columns of an option.
_SEATS, _CPU = LAYOUT + 1, LAYOUT + 2
_FIRST_GAIN, _LEAST_GAIN = 0.3, 1e-3
_LEAST_CPU_SPREAD = 0.1

Halves = tuple[Branch, Branch]
"""Together they hold every matching of their parent."""


class Question(NamedTuple):
    """Does this UE have that partner, or more than that CPU? Does this server have more UEs?

    part: how much of the relaxation says yes.
    """

    topic: int
    subject: int
    value: float
    part: float


Answer = tuple[Question, bool] | None
"""What made a branch, unless it was one of the last resorts."""


class Brancher:
    """Learns which questions raise the bound: with scarce CPUs those on servers, else on links."""

    def __init__(self, master: Master) -> None:
        self._master = master
        self._gains: dict[tuple[int, ...], list[float]] = defaultdict(lambda: [0.0, 0.0])

    def learn(self, answer: Answer, gain: float) -> None:
        """`gain` is the part of its parent's gap that a branch closed."""
        if answer:
            (topic, subject, _, part), is_yes = answer
            for key in (topic, is_yes), (topic, is_yes, subject):
                self._gains[key][0] += gain
                self._gains[key][1] += 1 - part if is_yes else part

    def halves(self, branch: Branch, relaxed: Relaxed) -> list[tuple[Branch, Answer]]:
        """The nearer to the relaxation comes first. Empty if no UE has a choice left."""
        master = self._master
        question = max(_questions(master, branch, relaxed.mix), key=self._promise, default=None)
        if question is None:
            both = _by_cpu(master, branch, relaxed) or _by_option(master, branch, relaxed) or ()
            return [(half, None) for half in both]
        yes, no = _ask(master, branch, question)
        halves: list[tuple[Branch, Answer]] = [(yes, (question, True)), (no, (question, False))]
        return halves if question.part >= 0.5 else halves[::-1]

    def _promise(self, question: Question) -> float:
        """The product of the gains that the two answers have had, for this subject and topic."""
        promise = 1.0
        for is_yes, change in (True, 1 - question.part), (False, question.part):
            rate = _FIRST_GAIN
            for key in (question.topic, is_yes), (question.topic, is_yes, question.subject):
                gains, changes = self._gains[key]
                rate = (gains + rate / 2) / (changes + 1 / 2)
            promise *= max(rate, _LEAST_GAIN) * change
        return promise


def _questions(master: Master, branch: Branch, mix: Mix) -> Iterator[Question]:
    """Those that the relaxation answers with neither yes nor no."""
    options = master.pool[mix.options]
    counts = np.bincount(options[:, SERVER] % len(branch.seats), mix.parts, len(branch.seats))
    for server, (count, (least, most)) in enumerate(zip(counts, branch.seats, strict=True)):
        if least < count < most and _WHOLE < count % 1 < 1 - _WHOLE:
            yield Question(_SEATS, server, math.floor(count), count % 1)

    totals: dict[tuple[int, int, int], float] = defaultdict(float)
    for option, part in zip(options.tolist(), mix.parts.tolist(), strict=True):
        for topic in SERVER, RB, HELPER, LAYOUT:
            totals[topic, option[UE], option[topic]] += part
    ues, n_ues = options[:, UE], len(branch.ranges_hz)
    served = np.bincount(ues, mix.parts, n_ues)
    for (topic, ue, partner), part in totals.items():
        if _WHOLE < part < served[ue] - _WHOLE:
            yield Question(topic, ue, partner, part)

    means_hz = np.bincount(ues, mix.parts * mix.hz, n_ues) / np.maximum(served, _WHOLE)
    spreads_hz = np.bincount(ues, mix.parts * np.abs(mix.hz - means_hz[ues]), n_ues)
    above = np.bincount(ues, mix.parts * (mix.hz > means_hz[ues]), n_ues)
    for ue in np.flatnonzero(spreads_hz > _LEAST_CPU_SPREAD * means_hz).tolist():
        yield Question(_CPU, ue, means_hz[ue], above[ue])


def _ask(master: Master, branch: Branch, question: Question) -> Halves:
    """The matchings that say yes, and those that say no."""
    topic, subject, value, _ = question
    if topic == _CPU:
        return _parted_range(branch, subject, value)
    if topic == _SEATS:
        more, fewer = branch.seats.copy(), branch.seats.copy()
        more[subject, 0], fewer[subject, 1] = value + 1, value
        return branch._replace(seats=more), branch._replace(seats=fewer)
    is_own, has_partner = master.pool[:, UE] == subject, master.pool[:, topic] == value
    is_shared = topic in (SERVER, LAYOUT) or value < 0
    excluded = is_own & ~has_partner if is_shared else is_own != has_partner
    return (
        branch._replace(allowed=branch.allowed & ~excluded),
        branch._replace(allowed=branch.allowed & ~(is_own & has_partner)),
    )


def _parted_range(branch: Branch, ue: int, hz: float) -> Halves:
    more, less = branch.ranges_hz.copy(), branch.ranges_hz.copy()
    more[ue, 0] = less[ue, 1] = hz
    return branch._replace(ranges_hz=more), branch._replace(ranges_hz=less)


def _by_cpu(master: Master, branch: Branch, relaxed: Relaxed) -> Halves | None:
    """A UE that mixes two CPUs, and would do worse at their mean, gets less than that or more."""
    catalogue, mix = master.catalogue, relaxed.mix
    options, which = np.unique(mix.options, return_inverse=True)
    parts, hz_sums, edt = (np.bincount(which, mix.parts * own) for own in (1, mix.hz, mix.edt))
    is_whole = parts > 1 - 10 * _WHOLE
    options, hz, edt = master.pool[options[is_whole]], (hz_sums / parts)[is_whole], edt[is_whole]
    ranges_hz = branch.ranges_hz.copy()
    ranges_hz[options[:, UE]] = hz[:, None]
    prices = relaxed.prices._replace(ues=np.full(catalogue.n_ues, np.inf))
    excess = catalogue.costs(options, prices, ranges_hz).edt - edt * (1 + catalogue.precision)
    low_hz, high_hz = branch.ranges_hz[options[:, UE]].T
    excess[(hz <= low_hz * (1 + 1e-9)) | (hz >= high_hz * (1 - 1e-9))] = 0.0
    if not excess.max(initial=0.0) > 0:
        return None
    return _parted_range(branch, options[excess.argmax(), UE], hz[excess.argmax()])


def _by_option(master: Master, branch: Branch, relaxed: Relaxed) -> Halves | None:
    """A UE takes its cheapest option, or another. This ends every branch that the rest cannot."""
    ues = master.pool[:, UE]
    counts = np.bincount(ues[branch.allowed], minlength=1)
    if counts.max() < 2:
        return None
    is_own = branch.allowed & (ues == counts.argmax())
    own = np.flatnonzero(is_own)
    only, without = branch.allowed & ~is_own, branch.allowed.copy()
    cheapest = own[relaxed.reduced[own].argmin()]
    only[cheapest], without[cheapest] = True, False
    return branch._replace(allowed=only), branch._replace(allowed=without)
