"""Where and when a regression's fitted rows lie, read from its effects' stored design.

A run keeps no table. But a field's design interpolates between nodes, so it takes their coordinates
to each row's own, and the column of a row's entries gives its area and its time.
"""

from typing import Any

import numpy as np
import scipy

from ...effects import Placed, Regions, Surface
from ...regression import Recipe
from ...reports import Placement


def placement(recipe: Recipe, designs: list[Any], rows: Any) -> Placement:
    """That of some rows, given each predictor's design."""
    design: Any = sum(scipy.sparse.csr_array(each)[rows] for each in designs)
    found = Placement()
    for effect in recipe.effects:
        own = design[:, recipe.entries[effect.name]]
        own.eliminate_zeros()
        if not np.diff(own.indptr).all():  # a numeric `by` is 0 in some rows, which hides them
            continue
        _, slices, entries = np.unravel_index(own.indices, effect.shape)
        if effect.timeline and found.timeline is None:
            found = found._replace(timeline=effect.timeline, slices=slices[own.indptr[:-1]])
        if isinstance(effect.basis, Regions) and found.basis is None:
            found = found._replace(basis=effect.basis, places=entries[own.indptr[:-1]])
        if isinstance(effect.basis, Surface) and not isinstance(found.basis, Surface):
            found = found._replace(basis=effect.basis, places=_places(effect, own, entries))
    return found


def _places(effect: Placed, design: Any, entries: Any) -> Any:
    nodes = np.column_stack([*effect.basis.shown().coordinates.values()][1:])
    sums = np.add.reduceat(design.data[:, None] * nodes[entries], design.indptr[:-1])
    places = sums / np.add.reduceat(design.data, design.indptr[:-1])[:, None]
    # Rows at one place must have equal coordinates, whatever `by` multiplied them with.
    grain = 1e-9 * np.ptp(nodes, axis=0).max()
    return np.round(places / grain) * grain
