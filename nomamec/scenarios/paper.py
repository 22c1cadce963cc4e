"""The paper's scenario: all nodes uniform over the area of a disc."""

from dataclasses import dataclass

import numpy as np

from nomamec.model.instance import FloatArray, Positions
from nomamec.scenarios.generated import GeneratedScenario
from nomamec.scenarios.protocol import Request
from nomamec.scenarios.streams import Keys, Kind, uniforms


@dataclass(frozen=True, kw_only=True)
class PaperScenario(GeneratedScenario):
    """Nodes in a disc of `radius_m`. The keys are those of `Constants`."""

    def place(self, request: Request, keys: Keys) -> Positions:
        return Positions(
            self._in_disc(keys, Kind.UE_PLACE, request.n_ues),
            self._in_disc(keys, Kind.HELPER_PLACE, request.n_helpers),
            self._in_disc(keys, Kind.SERVER_PLACE, request.n_servers),
        )

    def _in_disc(self, keys: Keys, kind: Kind, count: int) -> FloatArray:
        draws = uniforms(keys, kind, count, 2)
        distance_m = self.radius_m * np.sqrt(draws[..., 0])  # the root makes it uniform by area
        angle = 2 * np.pi * draws[..., 1]
        return np.stack([distance_m * np.cos(angle), distance_m * np.sin(angle)], axis=-1)
