"""From latitude and longitude to metres, on the WGS 84 ellipsoid."""

import numpy as np

from nomamec.model.instance import FloatArray

_EQUATORIAL_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def earth_centred_m(degrees: FloatArray) -> FloatArray:
    """Points in space for rows of (latitude, longitude). Poles and the date line need no care."""
    up = local_axes(degrees)[..., 2, :]
    normal_m = _EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[..., 2:] ** 2)
    return normal_m * up * [1, 1, 1 - _ECCENTRICITY_SQUARED]


def local_axes(degrees: FloatArray) -> FloatArray:
    """For each (latitude, longitude), a matrix whose rows point east, north and up."""
    latitude, longitude = np.radians(degrees).T
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    ring = np.cos(latitude)
    up = np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], axis=-1)
    return np.stack([east, np.cross(up, east), up], axis=-2)
