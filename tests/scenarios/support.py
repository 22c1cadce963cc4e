"""What the scenario tests share."""

import numpy as np
import pytest

from nomamec.model.errors import InputError
from nomamec.scenarios.protocol import Request


def request(n_ues=2, n_helpers=3, n_servers=2, n_rbs=2):
    return Request(n_ues, n_helpers, n_servers, n_rbs, (5e5,) * n_ues, (0.5,) * n_ues)


def refusal(function, *arguments, **keywords):
    """The message with which the call is refused, which has to be one line."""
    with pytest.raises(InputError) as caught:
        function(*arguments, **keywords)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def assert_contains(large, small):
    """Bit for bit, `max_ues` apart, which follows the number of UEs."""
    n, m, k, rbs = small.n_ues, small.n_helpers, small.n_servers, small.n_rbs
    assert large.ues[:n] == small.ues
    assert large.helpers[:m] == small.helpers
    assert [s.cpu_hz for s in large.servers[:k]] == [s.cpu_hz for s in small.servers]
    assert np.array_equal(large.gain_helper[:n, :m, :rbs], small.gain_helper)
    assert np.array_equal(large.gain_server[:n, :k, :rbs], small.gain_server)
    for more, fewer in zip(large.positions or (), small.positions or (), strict=True):
        assert np.array_equal(more[: len(fewer)], fewer)


def assert_same(first, second):
    assert_contains(first, second)
    assert_contains(second, first)
    for name in ("bandwidth_hz", "noise_w", "capacitance", "servers"):
        assert getattr(first, name) == getattr(second, name)


def fading(instance, side, exponent=4.7, reference_m=10):
    """The gains over their mean, which the positions give."""
    receivers_m = getattr(instance.positions, f"{side}s_m")
    distance_m = np.linalg.norm(instance.positions.ues_m[:, None] - receivers_m, axis=-1)
    loss = 1 + (distance_m / reference_m) ** exponent
    return getattr(instance, f"gain_{side}") * loss[..., None]
