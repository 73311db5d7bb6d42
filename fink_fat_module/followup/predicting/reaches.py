"""Pairs alerts with the bodies that pass near enough to be worth predicting."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from fink_fat_module.compute.compiled import Array

WHOLE_SKY = 2.0  # the longest chord


def _tree(directions: Array) -> cKDTree:
    return cKDTree(directions, balanced_tree=False, compact_nodes=False)


class Reaches:
    """Some bodies, in groups by how far from their given direction an alert of theirs can be."""

    def __init__(self, bodies: Array, directions: Array, reach_rad: Array) -> None:
        radii = np.minimum(2.0 ** (np.ceil(2 * np.log2(reach_rad)) / 2), WHOLE_SKY)
        groups = {radius: radii == radius for radius in np.unique(radii)}
        self._groups = [(radius, bodies[some], _tree(directions[some])) for radius, some in groups.items()]

    def pairs(self, directions: Array) -> tuple[Array, Array]:
        """Rows of `directions`, and the bodies within whose reach they are."""
        tree, found = _tree(directions), [np.empty((2, 0), np.int64)]
        for radius, bodies, others in self._groups:
            near = tree.sparse_distance_matrix(others, radius, output_type="ndarray")
            found.append(np.stack([near["i"], bodies[near["j"]]]))
        rows, bodies = np.concatenate(found, axis=1)
        return rows, bodies
