"""Nodes at real sites: a trial takes the neighbourhood of one server site."""

from dataclasses import KW_ONLY, dataclass

from nomamec.files.inputs import checked_path
from nomamec.files.site_files import read_sites
from nomamec.files.site_files.columns import Choice, checked_choice
from nomamec.files.site_files.listing import Coordinates, Reading
from nomamec.model.errors import InputError
from nomamec.model.instance import Positions
from nomamec.model.paths import expanded
from nomamec.scenarios.constants import check_choice
from nomamec.scenarios.generated import GeneratedScenario
from nomamec.scenarios.protocol import Request
from nomamec.scenarios.region import Region, shared_pool, shared_region
from nomamec.scenarios.streams import Keys


@dataclass(frozen=True)
class SitesScenario(GeneratedScenario):
    """Servers stand at rows of the file `servers`; UEs and helpers at distinct rows of `users`.

    A trial's centre is drawn among the server sites that have enough of both within `radius_m`.
    `servers_columns` and `users_columns` choose [east, north], by title or by number from 1.
    The other keys are those of `Constants`.
    """

    servers: str
    users: str
    _: KW_ONLY
    servers_columns: Choice | None = None
    users_columns: Choice | None = None
    coordinates: Coordinates = "auto"
    skip_bad_rows: bool = False

    trials_per_block = 16  # placing is work for each trial, so large blocks gain little
    later_keys = (
        *GeneratedScenario.later_keys,
        "servers_columns",
        "users_columns",
        "coordinates",
        "skip_bad_rows",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("coordinates", self.coordinates, Coordinates)
        if not isinstance(self.skip_bad_rows, bool):
            raise InputError(
                f"scenario.skip_bad_rows is {self.skip_bad_rows!r}; give true or false"
            )
        for_servers, for_users = map(self._reading, ("servers", "users"))
        servers = read_sites(self.servers, for_servers)
        # The columns of a file that is both need naming only once.
        is_both = for_users.columns is None and expanded(self.servers) == expanded(self.users)
        users = read_sites(self.users, for_users, *[for_servers] * is_both)
        pools = shared_pool(self.servers, servers), shared_pool(self.users, users)
        vars(self)["_region"] = shared_region(*pools, self.radius_m)

    def _reading(self, side: str) -> Reading:
        key = f"{side}_columns"
        path = checked_path(f"scenario.{side}", getattr(self, side), "a site file")
        columns = checked_choice(f"scenario.{key}", getattr(self, key))
        vars(self).update({side: path, key: columns})
        return Reading(columns, self.coordinates, self.skip_bad_rows, f"scenario.{key}")

    @property
    def _sites(self) -> Region:
        return vars(self)["_region"]

    @property
    def input_hashes(self) -> dict[str, str]:
        servers, users = self._sites.servers.sites, self._sites.users.sites
        return {"scenario.servers": servers.sha256, "scenario.users": users.sha256}

    @property
    def longest_link_m(self) -> float:
        return min(super().longest_link_m, self._sites.extent_m)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._sites.notes, *super().notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._sites.warnings, *super().warnings)

    def check(self, request: Request) -> None:
        super().check(request)
        self._sites.centres(request)

    def place(self, request: Request, keys: Keys) -> Positions:
        return self._sites.place(request, keys)
