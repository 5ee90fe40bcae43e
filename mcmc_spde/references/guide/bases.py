"""The directions of a low-rank guide, from a backward filter on a factor of its information."""

from collections.abc import Callable, Sequence

import numpy as np

from ...inputs import Doubles, NumericalError
from ...native import padded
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
) -> Bases:
    """Those that suit some paths up to the horizon, for unknowns that spread about φ by some axes.

    The information is GᵀG. At each stage the rows of G are made orthogonal, and those along which
    a path varies too little for the information to matter are dropped. An operator's unknowns turn
    those rows, so bases for a guide that ``follows`` φ take the mean information of several values.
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
    factor, found = np.zeros((0, size)), [(np.zeros((0, size)), np.zeros((0, 0)))] * counts.size
    for n in range(last, -1, -1):
        watch()
        new = [
            lineariser.in_states(readings.rows[k], weights[k]) for k in np.flatnonzero(stages == n)
        ]
        if lineariser.is_bridged and n == last - 1:
            lineariser.move_to(phi)
            new += list(lineariser.ending(paths, phi, False).roots)
        rows, squares = _orthogonal(np.vstack([factor, *new]))
        matter = np.mean((deviations[n] @ rows.T) ** 2, axis=0)
        kept = np.argsort(-matter)[
            : min(most, np.count_nonzero(matter > TUNING.least_information[0]))
        ]
        roots = np.sqrt(squares[kept, None])
        states = rows[kept] / roots
        factors, responses = [], []
        for each in phis:
            lineariser.move_to(each)
            _, _, (in_state,), (in_noise,) = lineariser.pulled(
                paths, n, states[None], np.array([kept.size])
            )
            responses.append(roots * in_noise[:, : counts[n]])
            gains, mixes = _eigenpairs(responses[-1] @ responses[-1].T)
            factors.append(mixes.T / np.sqrt(1 + gains[:, None]) @ (roots * in_state))
        factor = np.vstack(factors) / np.sqrt(len(phis))
        noises, gains = _orthogonal(np.vstack(responses) / np.sqrt(len(phis)))
        steered = np.argsort(-gains)[
            : min(most, np.count_nonzero(gains > TUNING.least_information[1]))
        ]
        noises = noises[steered] / np.sqrt(gains[steered, None])
        # The determinant is right only for orthonormal rows, so rounding is taken out of them.
        noises = np.linalg.inv(np.linalg.cholesky(noises @ noises.T)) @ noises
        found[n] = states.astype(np.float32), noises.astype(np.float32)
    ranks = np.array([[len(each) for each in pair] for pair in found])
    arrays = [
        np.zeros((counts.size, max(rank, 1), whole_lanes(max(width, 1))), np.float32)
        for rank, width in zip(ranks.max(axis=0), (size, counts.max()), strict=True)
    ]
    for n, pair in enumerate(found):
        for array, each in zip(arrays, pair, strict=True):
            array[n, : each.shape[0], : each.shape[1]] = each
    bases = Bases(arrays[0], arrays[1], ranks)
    lineariser.spent += (last + 1) * (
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


def _eigenpairs(gram: Doubles) -> tuple[Doubles, Doubles]:
    if not np.isfinite(gram).all():
        raise NumericalError("the linearisation of a path is not finite")
    values, vectors = np.linalg.eigh(gram)
    return values.clip(0.0), vectors


def _orthogonal(factor: Doubles) -> tuple[Doubles, Doubles]:
    """Orthogonal rows with the same GᵀG, but for what is lost in rounding; and their squares."""
    is_wide = len(factor) <= factor.shape[1]
    squares, mixes = _eigenpairs(factor @ factor.T if is_wide else factor.T @ factor)
    sound = squares > 1e-12 * squares.max(initial=0.0)
    squares, mixes = squares[sound], mixes[:, sound].T
    return mixes @ factor if is_wide else np.sqrt(squares[:, None]) * mixes, squares
