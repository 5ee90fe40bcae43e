"""The nodes and weights with which the intensity is integrated over a window.

It is the midpoint rule on squares that are clipped to the window. A *probe* cuts the window very
finely, along every pixel's edge. Its pieces are pooled into squares that suit the mesh, and those
are halved wherever the covariates make the pooled integral differ from the probe's.
"""

import math

import numpy as np

from ... import inputs
from ...inputs import Doubles
from .covariates import Covariates
from .pooling import Integrand, Pooling, Quadrature, subdivided
from .window import Window, place_text

#: Squares to an edge of the mesh. On Snow's deaths, whose field is as rough as a mesh can show, the
#: first moves no parameter by 0.1 sd. A mesh that would then take more nodes than the last number
#: gets fewer, down to the second.
_TO_AN_EDGE, _FEWEST_TO_AN_EDGE, _MANY_NODES = 4.0, 2.5, 60_000
#: A turned square is pooled from so many pieces.
_PIECES_A_NODE = 10
#: The fewest nodes, which still draw a smooth map. The most for the covariates' sake make a run
#: about ten times as long as one with a usual mesh.
_FEWEST_NODES, _MOST_NODES = 4000, 120_000
#: The pieces of the first probe, and of the one that is made if that is too coarse.
_PROBES = 60_000, 500_000
_MOST_PIECES = 4_000_000
#: How far the quadrature may move the coefficients, in posterior sds. The aim is two Monte Carlo
#: errors at an ESS of 400, and the limit is where a 90 % interval would cover 89 %.
_AIM, _LIMIT = 0.1, 0.25


def quadrature_of(integrand: Integrand, blocks: list[Doubles], fineness: float) -> Quadrature:
    """One in which no node's square crosses the edges of the ``blocks``."""
    window, covariates = integrand.window, integrand.covariates
    usual, least, to_an_edge = np.multiply(_sizes(integrand), [fineness**2, fineness**2, fineness])
    if least > _MOST_PIECES:
        raise inputs.TooLargeError(
            f"the integral over the window would take {usual:,.0f} nodes, and the limit is "
            f"{_MOST_PIECES // _PIECES_A_NODE:,}; use a coarser mesh, or a lower fineness"
        )
    # Cutting turned squares along small pixels would multiply the nodes.
    walls = with_pixels(covariates, window, blocks, usual / 16 if to_an_edge else 2 * usual)
    for pieces in _PROBES:
        count = max(least, min(pieces * fineness**2, _MOST_PIECES))
        exact = integrand.is_piecewise and all(
            _pixels(window, each) <= count for each in covariates.pixel_edges
        )
        edges = subdivided(walls, window.steps(usual)) if not to_an_edge else walls
        edges = with_pixels(covariates, window, edges, count)
        edges = subdivided(edges, window.steps(least if exact else count))
        pooling = Pooling(integrand, walls, window.steps(usual), edges)
        pooling.suit_mesh(to_an_edge)
        error, unseen = pooling.suit_covariates(_AIM / fineness, _MOST_NODES * fineness**2)
        if exact or (error <= 1.5 * _AIM and not unseen.size):
            break
    if unseen.size:
        inputs.warn(
            f"The covariates at the point {place_text(unseen[0])} are unlike those anywhere around "
            "it, so the integral over the window misses them, and their coefficients are too "
            "large. Smooth or bound the covariate, give it as polygons, or raise fineness."
        )
    elif error > _LIMIT:
        inputs.warn(
            f"The covariates have more detail than the quadrature's {pooling.count:,} nodes "
            f"follow, which may move the coefficients by {error:.2g} posterior sd. Raise fineness, "
            "or smooth the covariates."
        )
    if coarse := pooling.too_coarse_at():
        inputs.warn(
            f"Near {coarse}, the mesh is finer than the quadrature can follow, so the field may "
            "be too rough there. Raise fineness, or give a mesh whose cells differ less in size."
        )
    return pooling.quadrature()


def _sizes(integrand: Integrand) -> tuple[float, float, float]:
    """The usual number of nodes, the fewest pieces, and the squares to a mesh's edge."""
    if not integrand.mesh_edges:
        return _FEWEST_NODES, _FEWEST_NODES, 0.0
    window = integrand.window
    places = np.vstack([window.cells(_FEWEST_NODES).places, integrand.points])
    counts = window.area / integrand.mesh_edges(places) ** 2
    typical = float(np.median(counts[: -len(integrand.points)]))
    to_an_edge = float(np.clip(math.sqrt(_MANY_NODES / typical), _FEWEST_TO_AN_EDGE, _TO_AN_EDGE))
    usual = max(_FEWEST_NODES, typical * to_an_edge**2)
    finest = min(_PIECES_A_NODE * counts.max() * to_an_edge**2, 2 * _PROBES[-1])
    return usual, max(_PIECES_A_NODE * usual, float(finest)), to_an_edge


def with_pixels(
    covariates: Covariates, window: Window, edges: list[Doubles], most: float
) -> list[Doubles]:
    """A lattice's edges, with those of each raster with at most so many pixels in the window."""
    edges = list(edges)
    for pixels in (each for each in covariates.pixel_edges if _pixels(window, each) <= most):
        for k, (own, added) in enumerate(zip(edges, pixels, strict=True)):
            added = added[(added > own[0]) & (added < own[-1])]
            after = np.searchsorted(own, added)
            apart = np.minimum(own[after] - added, added - own[after - 1]) > window.rounding
            edges[k] = np.union1d(own, added[apart])
    return edges


def _pixels(window: Window, edges: list[Doubles]) -> float:
    return float(window.polygon.area / math.prod(np.diff(each).mean() for each in edges))
