"""Each unknown's prior as a curve, which a run can keep where it cannot keep the distribution."""

import weakref

import numpy as np

from ...inputs import Doubles, Unknown, law_of
from .parameters import Parameters

#: In quartile distances from the median, on the whole line: close in the bulk, and far-reaching.
_PLACES = np.sinh(np.linspace(-4.0, 4.0, 401))
_curves: weakref.WeakKeyDictionary[Unknown, Doubles] = weakref.WeakKeyDictionary()


def prior_curve(unknown: Unknown) -> Doubles:
    """Two rows: rising values on the user's scale, and the prior's density at them."""
    if unknown not in _curves:
        alone = Parameters([unknown])
        with np.errstate(all="ignore"):
            low, middle, high = (alone.quantiles(p) for p in (0.25, 0.5, 0.75))
            values = np.unique(alone.values(middle + np.abs(high - low) * _PLACES[:, None]))
            curve = np.stack([values, law_of(unknown).pdf(values)])
        _curves[unknown] = curve[:, np.isfinite(curve).all(axis=0)]
    return _curves[unknown]
