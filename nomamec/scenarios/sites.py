"""Nodes at real sites: a trial takes the neighbourhood of one server site."""

from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from hashlib import sha256
from typing import Any

import numpy as np

from nomamec.files.inputs import checked_path, naming
from nomamec.files.site_files import Sites, frame_sites, read_sites
from nomamec.files.site_files.columns import Choice, checked_choice
from nomamec.files.site_files.frames import is_frame
from nomamec.files.site_files.listing import Coordinates, Reading
from nomamec.files.stored_inputs import StoredInput
from nomamec.model.errors import InputError
from nomamec.model.instance import Positions
from nomamec.model.paths import expanded
from nomamec.scenarios.constants import check_choice
from nomamec.scenarios.generated import GeneratedScenario
from nomamec.scenarios.protocol import Request
from nomamec.scenarios.region import Region, shared_pool, shared_region
from nomamec.scenarios.streams import Keys

# Enters `config_id` only for the files that stored runs may have read as other sites. Raising
# `revision` instead would part every run on real sites from its rows.
_REVISED_READER = {"scenario.reader": sha256(b"site reader 2").hexdigest()}


@dataclass(frozen=True)
class SitesScenario(GeneratedScenario):
    """Servers stand at rows of `servers`; UEs and helpers at distinct rows of `users`.

    Each is the path of a site file, or a DataFrame.
    A trial's centre is drawn among the server sites that have enough of both within `radius_m`.
    `servers_columns` and `users_columns` choose [east, north], by title or by number from 1.
    `crs` is the coordinate system, such as EPSG:32633, of x and y in files that name none.
    The other keys are those of `Constants`.
    """

    servers: Any
    users: Any
    _: KW_ONLY
    servers_columns: Choice | None = None
    users_columns: Choice | None = None
    coordinates: Coordinates = "auto"
    skip_bad_rows: bool = False
    crs: str | int | None = None

    trials_per_block = 16  # placing is work for each trial, so large blocks gain little
    later_keys = (
        *GeneratedScenario.later_keys,
        "servers_columns",
        "users_columns",
        "coordinates",
        "skip_bad_rows",
        "crs",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("coordinates", self.coordinates, Coordinates)
        if not isinstance(self.skip_bad_rows, bool):
            raise InputError(
                f"scenario.skip_bad_rows is {self.skip_bad_rows!r}; give true or false"
            )
        self._check_crs()
        given = self.servers, self.users
        for_servers, for_users = map(self._reading, ("servers", "users"))
        servers = self._read("servers", for_servers)
        is_both = _is_same(*given) and for_users.columns is None
        if is_both:  # so its columns need naming only once
            vars(self)["users"] = (
                self.servers if is_frame(given[1]) else _checked("users", given[1])
            )
        users = servers if is_both else self._read("users", for_users)
        pools = shared_pool(self.servers, servers), shared_pool(self.users, users)
        vars(self)["_region"] = shared_region(*pools, self.radius_m)
        vars(self)["_is_revised"] = servers.is_revised or users.is_revised
        if is_both and for_servers.columns and not is_frame(given[1]):
            with suppress(InputError):  # stored runs took the users from the usual columns
                usual = read_sites(self.users, for_users).coordinates
                vars(self)["_is_revised"] |= not np.array_equal(usual, users.coordinates)

    def _check_crs(self) -> None:
        if self.crs is None:
            return
        if self.coordinates != "auto":
            raise InputError("scenario.crs gives the unit too; leave out scenario.coordinates")
        text = str(self.crs).strip()
        vars(self)["crs"] = f"EPSG:{text}" if text.isdigit() else text

    def _reading(self, side: str) -> Reading:
        key = f"scenario.{side}_columns"
        columns = checked_choice(key, getattr(self, f"{side}_columns"))
        vars(self)[f"{side}_columns"] = columns
        crs = None if self.crs is None else str(self.crs)
        return Reading(columns, self.coordinates, self.skip_bad_rows, key, crs)

    def _read(self, side: str, reading: Reading) -> Sites:
        """The sites of one side. Its setting becomes text: the path, or the name of the frame."""
        if is_frame(given := getattr(self, side)):
            with naming(f"the DataFrame scenario.{side}"):
                vars(self)[side], sites = frame_sites(given, reading)
            return sites
        vars(self)[side] = path = _checked(side, given)
        return read_sites(path, reading)

    @property
    def _sites(self) -> Region:
        return vars(self)["_region"]

    @property
    def input_hashes(self) -> dict[str, str]:
        servers, users = self._sites.servers.sites, self._sites.users.sites
        hashes = {"scenario.servers": servers.sha256, "scenario.users": users.sha256}
        return hashes | (_REVISED_READER if vars(self)["_is_revised"] else {})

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


def _checked(side: str, path: object) -> str:
    if isinstance(path, StoredInput):
        return path
    return checked_path(f"scenario.{side}", path, "a site file, or a pandas DataFrame")


def _is_same(servers: Any, users: Any) -> bool:
    if is_frame(servers) or is_frame(users):
        return is_frame(servers) and servers.equals(users)
    return expanded(_checked("servers", servers)) == expanded(_checked("users", users))
