"""The offloading schemes, each described once, by its links, slots, places and energy terms.

Every UE has two links. Link 0 goes to its *partner*: its helper, or its second server under
`noma_no_helper`. Link 1 goes to its server.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from nomamec.model.errors import InputError


class Layout(NamedTuple):
    """One way of sending on the two links. For a fixed layout and CPU share, a UE is convex.

    slot_of_link: the time slot that each link sends in. The power cap holds in each slot.
    waits: `waits[link][slot]` is 1 if that link's receiver computes only after that slot.
    band_share: the part of the RB, and so of the noise, that each link has.
    superposed: NOMA, so the weaker receiver hears the stronger one's stream as noise.
    places: whether the partner, the server and the UE itself may compute a part of the task.
    """

    slot_of_link: tuple[int, int] = (0, 0)
    waits: tuple[tuple[int, int], tuple[int, int]] = ((1, 0), (1, 0))
    band_share: float = 1.0
    superposed: bool = False
    places: tuple[bool, bool, bool] = (True, True, True)

    @property
    def server_first(self) -> bool:
        """Whether the server starts to compute before the partner's slot."""
        return not self.waits[1][0]


@dataclass(frozen=True)
class Scheme:
    """An offloading scheme: who helps a UE, and how the UE may send.

    layouts: the choices open to each UE: the orders of two slots, or the places.
    uses_rbs: whether a matching gives out RBs. If not, the scheme divides one band itself.
    """

    name: str
    partner: Literal["helper", "second_server"] | None
    layouts: tuple[Layout, ...]
    uses_rbs: bool = True

    @property
    def servers_per_ue(self) -> int:
        return 2 if self.partner == "second_server" else 1

    @property
    def splits_band(self) -> bool:
        return any(layout.band_share < 1 for layout in self.layouts)

    @property
    def needs_rb(self) -> bool:
        """Whether a UE without an RB makes a matching infeasible."""
        return not any(layout.places[2] for layout in self.layouts)

    @property
    def chooses_place(self) -> bool:
        """Whether the layouts differ in who computes. The one with the server then comes last."""
        return self.layouts[0].places != self.layouts[-1].places

    def check_places(self, n_ues: int, max_ues: Sequence[int]) -> None:
        """Refuse servers on which no legal matching exists."""
        if len(max_ues) < self.servers_per_ue:
            raise InputError(
                f"baseline={self.name} sends to two different servers, but there is "
                f"{len(max_ues)}; raise n_servers or choose another baseline"
            )
        places = sum(min(limit, n_ues) for limit in max_ues)
        if places < n_ues * self.servers_per_ue:
            raise InputError(
                f"too few server places: {n_ues} UEs need {n_ues * self.servers_per_ue} under "
                f"baseline={self.name} and the servers have {places}; raise max_ues or n_servers"
            )


_AT_UE = Layout(places=(False, False, True))
_AT_HELPER = Layout(places=(True, False, False))
_AT_SERVER = Layout(places=(False, True, False))

SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("noma_helper", "helper", (Layout(superposed=True),)),
        Scheme("fdma_helper", "helper", (Layout(band_share=0.5),)),
        Scheme("tdma_helper", "helper", (Layout((0, 1), ((1, 1), (1, 1))),)),
        Scheme(
            "tdma_overlap",
            "helper",
            (Layout((0, 1), ((1, 0), (1, 1))), Layout((0, 1), ((1, 1), (0, 1)))),
        ),
        Scheme("fdma_no_helper", None, (Layout(),)),
        Scheme("noma_no_helper", "second_server", (Layout(superposed=True),)),
        Scheme("local_only", None, (_AT_UE,)),
        Scheme("full_offload", "helper", (Layout(superposed=True, places=(True, True, False)),)),
        Scheme("binary", "helper", (_AT_UE, _AT_HELPER, _AT_SERVER)),
    )
}


def scheme_named(name: str) -> Scheme:
    if name not in SCHEMES:
        raise InputError(f"baseline={name} is unknown; choose one of {', '.join(SCHEMES)}")
    return SCHEMES[name]


EnergyTerm = tuple[float, float, float]


def energy_terms(
    superposed: bool, band_share: float, snr_partner_per_w: float, snr_server_per_w: float
) -> tuple[EnergyTerm, EnergyTerm]:
    """The least transmit energy, as one term (A in watts, u, v) for each link.

    With a bits for the partner and b for the server, a term costs τ·A·(2^((u·a + v·b)/Bτ) − 1),
    τ being its link's slot. The SNRs are |h|²/noise on the whole RB. A dead link (SNR 0) has a
    term of zeros and must carry nothing. The compiled kernels call this too: keep it scalar.
    """
    partner_w = band_share / snr_partner_per_w if snr_partner_per_w > 0 else 0.0
    server_w = band_share / snr_server_per_w if snr_server_per_w > 0 else 0.0
    if superposed and partner_w > 0 and server_w > 0:
        if snr_partner_per_w >= snr_server_per_w:
            return (partner_w, 1.0, 1.0), (server_w - partner_w, 0.0, 1.0)
        return (partner_w - server_w, 1.0, 0.0), (server_w, 1.0, 1.0)
    return (
        (partner_w, 1.0 / band_share if partner_w > 0 else 0.0, 0.0),
        (server_w, 0.0, 1.0 / band_share if server_w > 0 else 0.0),
    )
