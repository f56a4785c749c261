"""From a simulation's own axes to the orbit's frame, which `physics.binary` defines.

A vector is an array of shape (3, rows).
"""

from __future__ import annotations

import numpy as np

from nrfitcli._types import Array


@np.errstate(all="ignore")
def orbit_axes(normal: Array, separation: Array) -> Array:
    """Return the unit vectors x, y and z of the orbit's frame. They are NaN if unknown.

    z is along `normal`, and x along the part of `separation` that lies across z.
    """
    z = normal / np.linalg.norm(normal, axis=0)
    y = np.cross(z, separation, axis=0)
    y /= np.linalg.norm(y, axis=0)
    return np.stack([np.cross(y, z, axis=0), y, np.where(np.isnan(y), np.nan, z)])


def any_separation(normal: Array) -> Array:
    """Return a direction across `normal`, for a table that does not say where the bodies are."""
    direction: Array = np.eye(3)[:, np.argmin(abs(normal), axis=0)]
    return direction


def rotated(vector: Array, axes: Array) -> Array:
    """Return the components of `vector` along `axes`."""
    components: Array = np.einsum("ijn,jn->in", axes, vector)
    return components
