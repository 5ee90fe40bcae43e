"""The directions of a low-rank guide, from a backward filter on a factor of its information."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from ...inputs import Doubles, NumericalError
from ...native import Singles, padded
from ..tuning import TUNING
from .guide import Bases, whole_lanes
from .lineariser import Lineariser

#: What the calls of NumPy for one stage cost, in the unit of `work_of`, as timed on 32 nodes.
_STAGE_WORK = 1.5e5


def bases_for(
    lineariser: Lineariser,
    paths: Sequence[Doubles],
    phi: Doubles,
    axes: Doubles,
    rng: np.random.Generator,
    watch: Callable[[], None],
    follows: bool = False,
    earlier: Sequence[tuple[Singles, Singles]] = (),
) -> Bases:
    """Those that suit some paths up to the horizon, for unknowns that spread about φ by some axes.

    The information is GᵀG. At each stage the rows of G are made orthogonal, and those along which
    a path varies too little for the information to matter are dropped. An operator's unknowns turn
    those rows, so bases for a guide that ``follows`` φ take the mean information of several values.
    The first stages keep their ``earlier`` directions.
    """
    model, last = lineariser.model, lineariser.last
    if model.size <= TUNING.whole_state:
        return Bases.whole(model)
    size, counts = model.size, np.diff(model.noise_starts)
    most = max(1, int(TUNING.most_basis_numbers / counts.size / (size + counts.max())))
    deviations = _deviations(lineariser, paths[0], phi, axes, rng)
    lineariser.move_to(phi)
    readings = lineariser.expansion(paths, phi, False)
    # Far from its reading a path is pulled harder than the curvature there suggests.
    stronger = np.abs(readings.pulls).sum(axis=1) > np.abs(readings.roots).sum(axis=1)
    weights = np.where(stronger[:, None], readings.pulls, readings.roots)
    stages = model.statement.row_stages[readings.rows]
    turning = [model.unknowns.index(each) for each in model.statement.system.in_operators]
    shifts = [axes @ axes[k] / np.linalg.norm(axes[k]) for k in turning if follows]
    phis = [phi + sign * shift for shift in shifts for sign in (1, -1)] or [phi]
    values, share = [lineariser.values_at(each) for each in phis], len(phis) ** -0.5
    factor, nothing = np.zeros((0, size)), np.zeros((0, 0), np.float32)
    found = [(nothing, nothing)] * counts.size
    found[: len(earlier)] = earlier
    for n in range(last, len(earlier) - 1, -1):
        watch()
        own = slice(*np.searchsorted(stages, [n, n + 1]))
        new = (
            [lineariser.in_states(readings.rows[own], weights[own])] if own.stop > own.start else []
        )
        if lineariser.is_bridged and n == last - 1:
            lineariser.move_to(phi)
            new.append(lineariser.ending(paths, phi, False).roots)
        rows, squares = _orthogonal(np.vstack([factor, *new]) if new else factor)
        matter = np.square(deviations[n] @ rows.T).sum(axis=0) / TUNING.spread_paths
        kept = np.argsort(-matter)[
            : min(most, np.count_nonzero(matter > TUNING.least_information[0]))
        ]
        roots = np.sqrt(squares[kept, None])
        states = rows[kept] / roots
        factors, responses = [], []
        for each in values:
            lineariser.own.values[:] = each
            _, _, (in_state,), (in_noise,) = lineariser.pulled(
                paths, n, states[None], np.array([kept.size])
            )
            responses.append(roots * in_noise[:, : counts[n]])
            gram = responses[-1] @ responses[-1].T
            gram.flat[:: len(gram) + 1] += 1 + 1e-12 * gram.trace()  # rounding could outweigh the 1
            factors.append(_whitened(gram, roots * in_state))
        factor = share * np.concatenate(factors)
        noises, gains = _orthogonal(share * np.concatenate(responses))
        steered = np.argsort(-gains)[
            : min(most, np.count_nonzero(gains > TUNING.least_information[1] / counts.size))
        ]
        noises = noises[steered] / np.sqrt(gains[steered, None])
        # The determinant is right only for orthonormal rows, so rounding is taken out of them.
        noises = _whitened(noises @ noises.T, noises)
        found[n] = states.astype(np.float32), noises.astype(np.float32)
    ranks = np.array([[len(each) for each in pair] for pair in found])
    arrays = [
        np.zeros((counts.size, max(rank, 1), whole_lanes(max(width, 1))), np.float32)
        for rank, width in zip(ranks.max(axis=0), (size, counts.max()), strict=True)
    ]
    for n, pair in enumerate(found):
        for array, basis in zip(arrays, pair, strict=True):
            array[n, : basis.shape[0], : basis.shape[1]] = basis
    bases = Bases(arrays[0], arrays[1], ranks)
    lineariser.spent += (last + 1 - len(earlier)) * (
        (1 + len(paths)) * lineariser.work(bases) / counts.size + _STAGE_WORK
    )
    return bases


def _deviations(
    lineariser: Lineariser, path: Doubles, phi: Doubles, axes: Doubles, rng: np.random.Generator
) -> Doubles:
    """As (stage, draw, entry): how far other noises and unknowns take a path, with no feedback."""
    model, found = lineariser.model, []
    for _ in range(TUNING.spread_paths):
        other = padded(path)
        model.noises(other)[:] += rng.standard_normal(model.noise_size)
        lineariser.move_to(phi + axes @ rng.standard_normal(phi.size))
        value = lineariser.own.stages(other[model.states_place :], other[model.noises_place :])
        # If that path blows up, the size of the state itself stands for its spread.
        found.append(
            (model.states(path) - (0 if np.isnan(value) else model.states(other)))[:, : model.size]
        )
    return np.stack(found, axis=1)


def _whitened(gram: Doubles, rows: Doubles) -> Doubles:
    """L⁻¹ times some rows, for the Cholesky factor L of a matrix."""
    if not gram.size:
        return rows
    # These matrices are so small that the checks of NumPy's own calls would take most of the time.
    factor, failed = scipy.linalg.lapack.dpotrf(gram, lower=True)
    if failed or not np.isfinite(factor[-1, -1]):
        raise NumericalError("the linearisation of a path is not finite")
    return np.asarray(scipy.linalg.lapack.dtrtri(factor, lower=True)[0] @ rows)


def _orthogonal(factor: Doubles) -> tuple[Doubles, Doubles]:
    """Orthogonal rows with the same GᵀG, but for what is lost in rounding; and their squares."""
    is_wide = len(factor) <= factor.shape[1]
    gram = factor @ factor.T if is_wide else factor.T @ factor
    if not np.isfinite(gram.trace()):
        raise NumericalError("the linearisation of a path is not finite")
    squares, mixes = np.linalg.eigh(gram)
    sound = squares > 1e-12 * squares.max(initial=0.0)
    squares, mixes = squares[sound], mixes[:, sound].T
    return mixes @ factor if is_wide else np.sqrt(squares[:, None]) * mixes, squares
