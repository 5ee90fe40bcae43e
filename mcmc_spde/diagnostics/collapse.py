"""Families' parameters that run to the end of their range, where the density has no bound.

The noise does so if the model can fit responses exactly. A Tweedie power does so if the amounts lie
on a lattice, since as it nears 1 the law gathers on the multiples of the dispersion.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..chains import Description
from ..inputs import Doubles
from ..targets import DataRecord

#: For the families' parameters of noise, the power of each that is an sd or a relative one.
_NOISE_POWERS = {"sd": 1.0, "scale": 1.0, "dispersion": 0.5, "shape": -0.5, "precision": -0.5}
#: Noise under this share of the responses' spread has collapsed, if the chains do not mix. Its
#: square is lost in rounding, so a gamma's or a beta's log density no longer shows a misfit.
_NO_NOISE = 2.0**-26
#: Under this power, each of the amounts that make up a response has an sd below a tenth of its
#: mean, so the law's peaks at the first multiples stand apart.
_COLLAPSED = 1.01
#: The share of a step by which a multiple may be off, as it is after storage in single precision.
_OFF = 0.01


def collapsed_noise(
    data: Mapping[str, DataRecord], names: Sequence[str], draws: Doubles
) -> Iterator[str]:
    """Why chains could not mix, for each noise that vanished in some draws, as (draw, name)."""
    for record in data.values() if len(draws) else ():
        observed = record.arrays["observed"][record.arrays["seen"] > 0]
        for role in filter(_NOISE_POWERS.__contains__, record.places):
            power, place = _NOISE_POWERS[role], record.places[role]
            unit = observed.std() if power == 1 and record.family != "LogNormalData" else 1.0
            if (value := np.median(draws[:, place])) ** power < _NO_NOISE * unit:
                yield (
                    f"{names[place]} has run off to {value:.1g}, because the model can fit most "
                    "responses exactly. That happens if they are mostly one value, or follow from "
                    "the other columns. More draws will not help. Leave such columns out, take a "
                    f"family for counts or zeros, or fix {names[place]}."
                )


def has_collapsed_power(data: Mapping[str, DataRecord], draws: Doubles) -> bool:
    """Whether a Tweedie power went to 1 in most of some draws, as (draw, name)."""
    places = (record.places["power"] for record in data.values() if "power" in record.places)
    return any(_is_collapsed(draws[:, place]) for place in places)


def collapsed_powers(description: Description, parameters: Mapping[str, Doubles]) -> Iterator[str]:
    """A warning for each Tweedie term in which some chain's power went to 1."""
    for record in description.data.values():
        if "power" not in record.places:
            continue
        name = description.parameters[record.places["power"]]
        late = parameters[name][:, parameters[name].shape[1] // 2 :]
        if not _is_collapsed(late):
            continue
        step = _common_step(record.arrays["observed"])
        kind = "all whole numbers" if step == 1 else f"all rounded to multiples of {step:.4g}"
        fixing = f"priors={{{name!r}: 1.5}}" if description.regression else "power=1.5"
        yield (
            f"The Tweedie {name} has collapsed onto 1, because the amounts are "
            f"{kind if step else 'near the multiples of one step'}, and so look like counts. More "
            "draws will not help. If they are counts, use a negative binomial family; if they were "
            f"rounded, fix the power, as with {fixing}."
        )


def _is_collapsed(powers: Doubles) -> bool:
    """Whether a Tweedie power went to 1 in most draws of some chain. The last axis is the draw."""
    return bool(powers.size and np.median(powers, axis=-1).min() < _COLLAPSED)


def _common_step(amounts: Doubles) -> float:
    """The smallest gap between amounts, or from 0, if all are multiples of it; or else 0."""
    distinct = np.unique(np.append(amounts, 0.0))
    gaps = np.diff(distinct)
    # Amounts that differ only in their last digits, as 0.1 + 0.2 and 0.3 do, are one.
    if not (gaps := gaps[gaps > 1e-6 * distinct[1:]]).size:
        return 0.0
    multiples = gaps / gaps.min()
    return float(f"{gaps.min():.4g}") if np.abs(multiples - multiples.round()).max() < _OFF else 0.0
