"""The sites of two files, and the neighbourhoods from which a trial takes its nodes."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from nomamec.files.site_files import Sites
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray, Positions
from nomamec.scenarios.geography import earth_centred_m, local_axes
from nomamec.scenarios.protocol import Request
from nomamec.scenarios.streams import Keys, Kind, uniforms

Rows = NDArray[np.intp]


class Pool:
    """The sites of one file, ready for questions about distance."""

    def __init__(self, path: str, sites: Sites):
        from scipy.spatial import cKDTree

        self.path, self.sites = path, sites
        self.coordinates, self.in_degrees = sites.coordinates, sites.in_degrees
        self.points_m = earth_centred_m(self.coordinates) if self.in_degrees else self.coordinates
        self._tree = cKDTree(self.points_m)

    @cached_property
    def notes(self) -> list[str]:
        flat_m = self.points_m
        if self.in_degrees:
            middle = np.linalg.norm(flat_m - flat_m.mean(axis=0), axis=1).argmin()
            flat_m = flat_m @ local_axes(self.coordinates[middle])[:2].T
        east, north = map(_length, np.ptp(flat_m, axis=0))
        count = f"{len(flat_m):,} site{'s' * (len(flat_m) > 1)}"
        read = f"{self.path}: read {count}{self.sites.how_read}, spread over {east} by {north}"
        skipped = [f"skipped {self.sites.skipped}"] if self.sites.skipped else []
        return [read, *(f"{self.path}: {note}" for note in (*skipped, *self.sites.notes))]

    @cached_property
    def warnings(self) -> list[str]:
        count = len(self.coordinates)
        found = [f"{self.path}: {warning}" for warning in self.sites.warnings]
        if count > 1 and not np.ptp(self.coordinates, axis=0).any():
            fault = f"all {count:,} sites coincide on one spot"
        elif count > 1 and self.in_degrees and not (self.coordinates % 1).any():
            fault = "all coordinates are whole degrees, and a degree is 111 km"
        else:
            return found
        return [*found, f"{self.path}: {fault}; check the columns, and that no decimals were lost"]

    def reach_m(self, centres_m: FloatArray, count: int) -> FloatArray:
        """The least radius around each centre that holds `count` sites."""
        return self._tree.query(centres_m, k=[count])[0][:, 0]

    def shuffled_within(
        self, centres_m: FloatArray, radius_m: float, keys: Keys, kind: Kind
    ) -> list[Rows]:
        """For each trial, the rows in reach of its centre, in random order."""
        shuffled = []
        for centre_m, key in zip(centres_m, keys[:, None], strict=True):
            # The margin keeps rounding from losing a site that `reach_m` counted.
            rows = np.array(self._tree.query_ball_point(centre_m, radius_m * (1 + 1e-9)))
            shuffled.append(rows[uniforms(key, kind, rows)[0].argsort()])
        return shuffled


class Region:
    """Both files and a radius: all that is needed to place nodes."""

    def __init__(self, servers: Pool, users: Pool, radius_m: float):
        self.servers, self.users, self.radius_m = servers, users, radius_m
        self._centres: dict[tuple[int, int], Rows] = {}
        self._check_units()

    @cached_property
    def extent_m(self) -> float:
        """No link is longer."""
        points_m = np.concatenate([self.servers.points_m, self.users.points_m])
        return float(np.linalg.norm(np.ptp(points_m, axis=0)))

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.servers.notes + self.users.notes))

    @property
    def warnings(self) -> list[str]:
        found = self.servers.warnings + self.users.warnings
        sites = self.servers.sites, self.users.sites
        if not self.servers.in_degrees and all(each.looks_like_degrees for each in sites):
            found += [
                f"{pool.path}: the coordinates are read as {pool.sites.unit} but look like "
                "degrees; set scenario.coordinates=degrees if they are, or =metres if not"
                for pool in (self.servers, self.users)
                if not pool.sites.unit_is_sure
            ]
        return list(dict.fromkeys(found))

    def place(self, request: Request, keys: Keys) -> Positions:
        """Each site draws its own rank, so larger sizes keep the choices of smaller ones."""
        eligible = self.centres(request)
        centres = eligible[uniforms(keys, Kind.CENTRE_SITE, eligible).argmin(axis=1)]
        centres_m = self.servers.points_m[centres]
        servers = self.servers.shuffled_within(centres_m, self.radius_m, keys, Kind.SERVER_SITE)
        users = self.users.shuffled_within(centres_m, self.radius_m, keys, Kind.USER_SITE)
        # UEs come from one end and helpers from the other, so neither count moves the other side.
        places_m = (
            self.users.points_m[np.array([rows[: request.n_ues] for rows in users])],
            self.users.points_m[np.array([rows[::-1][: request.n_helpers] for rows in users])],
            self.servers.points_m[np.array([rows[: request.n_servers] for rows in servers])],
        )
        offsets_m = [side - centres_m[:, None] for side in places_m]
        if not self.servers.in_degrees:
            return Positions(*offsets_m)
        axes = local_axes(self.servers.coordinates[centres])[:, None]
        # Unlike a matrix product, this rounds alike for any number of nodes.
        return Positions(*((side[:, :, None] * axes).sum(axis=-1) for side in offsets_m))

    def centres(self, request: Request) -> Rows:
        """The server sites whose neighbourhood can serve the request: at least one."""
        counts = request.n_servers, request.n_ues + request.n_helpers
        if counts not in self._centres:
            self._centres[counts] = self._find_centres(*counts)
        return self._centres[counts]

    def _find_centres(self, n_servers: int, n_users: int) -> Rows:
        needs = ((self.servers, n_servers, "n_servers"), (self.users, n_users, "n_ues + n_helpers"))
        for pool, count, keys in needs:
            if len(pool.points_m) < count:
                raise InputError(
                    f"{pool.path}: too few sites: it has {len(pool.points_m)} but {keys} is "
                    f"{count}; add rows or lower {keys}"
                )
        reaches_m = [pool.reach_m(self.servers.points_m, count) for pool, count, _ in needs]
        reach_m = np.maximum(*reaches_m)
        if reach_m.min() <= self.radius_m:
            return np.flatnonzero(reach_m <= self.radius_m)
        self._check_not_swapped()
        best = reach_m.argmin()
        pool, count, keys = needs[int(reaches_m[1][best] > self.radius_m)]
        is_guessed = pool.in_degrees and not pool.sites.unit_is_sure
        doubt = ", or set scenario.coordinates if these are not degrees" if is_guessed else ""
        raise InputError(
            f"{pool.path}: too few sites in reach: no site of {self.servers.path} has {n_servers} "
            f"server and {n_users} user sites within scenario.radius_m={self.radius_m:g}; "
            f"raise it to {np.ceil(reach_m[best]):.0f} or more, or lower {keys}{doubt}"
        )

    def _check_not_swapped(self) -> None:
        mirrored = self.servers.coordinates[:, ::-1]
        mirrored_m = earth_centred_m(mirrored) if self.servers.in_degrees else mirrored
        gap_m, mirrored_gap_m = (
            self.users.reach_m(centres_m, 1).min()
            for centres_m in (self.servers.points_m, mirrored_m)
        )
        if gap_m > 10 * max(mirrored_gap_m, self.radius_m):
            names = "latitude and longitude" if self.servers.in_degrees else "x and y"
            raise InputError(
                f"{self.servers.path} and {self.users.path} lie {gap_m / 1000:,.0f} km apart: "
                f"{names} look swapped in one of them; exchange its two columns"
            )

    def _check_units(self) -> None:
        servers, users = self.servers, self.users
        if servers.in_degrees != users.in_degrees:
            geographic, plane = (servers, users) if servers.in_degrees else (users, servers)
            raise InputError(
                f"{geographic.path} is read as degrees but {plane.path} as {plane.sites.unit}; "
                "give both the same kind of coordinates, or name it in scenario.coordinates, or "
                "name the second one's projection in scenario.crs"
            )
        if servers.in_degrees or (servers.sites.unit_is_sure and users.sites.unit_is_sure):
            return
        # GIS programs export longitude as X and latitude as Y.
        points = np.concatenate([servers.points_m, users.points_m])
        extent = np.ptp(points, axis=0).max()
        if 0 < extent < 2 and 2 * extent < np.abs(points).max() <= 180:
            raise InputError(
                f"{servers.path} and {users.path}: x and y span only {extent:.2g} m and look like "
                "degrees; set scenario.coordinates=degrees, or title those columns lon and lat"
            )


def _length(metres: float) -> str:
    if metres >= 10_000:
        return f"{metres / 1000:,.0f} km"
    return f"{metres:,.0f} m" if metres >= 10 else f"{round(metres, 2):g} m"


# The points of a sweep share their search trees, which are large for a whole city.
shared_pool = lru_cache(maxsize=2)(Pool)
shared_region = lru_cache(maxsize=16)(Region)
