"""Between latitudes and longitudes on WGS 84, and metres on a plane that touches the Earth."""

import numpy as np
from numpy.typing import NDArray

_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3
_AXES = np.array([1, 1, 1 - _ECCENTRICITY_SQUARED])  # from a normal to the direction of its point on the surface


def _normals(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    north, east = np.moveaxis(np.radians(degrees), -1, 0)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def _points(normals: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(normals * _AXES * _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * normals[..., 2:] ** 2))


class TangentPlane:
    """At the middle of some places. Each place is (latitude, longitude) in degrees, or (east, north) in metres."""

    def __init__(self, degrees: NDArray[np.float64]) -> None:
        self._up = _normals(degrees).mean(axis=0)
        self._up /= np.linalg.norm(self._up)
        longitude = np.arctan2(self._up[1], self._up[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0])
        self._origin, self._axes = _points(self._up), np.stack([east, np.cross(self._up, east)])

    def metres(self, degrees: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray((_points(_normals(degrees)) - self._origin) @ self._axes.T)

    def degrees(self, metres: NDArray[np.float64]) -> NDArray[np.float64]:
        drop = (metres**2).sum(axis=-1, keepdims=True) / (2 * _EQUATOR_RADIUS)  # from the plane to the surface
        x, y, z = np.moveaxis((self._origin + metres @ self._axes - drop * self._up) / _AXES, -1, 0)
        return np.asarray(np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], axis=-1)))
