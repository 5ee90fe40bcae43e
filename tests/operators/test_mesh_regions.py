"""`Mesh.around` of polygons."""

import geopandas
import numpy as np
import pytest
import shapely

import mcmc_spde as ms

RING = shapely.Point(0, 0).buffer(10).difference(shapely.Point(1, 0).buffer(8))
ISLAND = shapely.box(30, 0, 32, 2)


@pytest.mark.slow
def test_a_mesh_is_fine_over_polygons_and_coarse_between_them():
    region = shapely.MultiPolygon([RING, ISLAND])
    mesh = ms.Mesh.around(region, 0.4)
    corners = mesh.points[mesh.cells]
    sides = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2))
    triangles = shapely.polygons(corners)
    assert sides[shapely.intersects(region, triangles)].max() <= 0.4
    a, b, c = sides.T
    assert np.degrees(np.arccos((b**2 + c**2 - a**2) / (2 * b * c))).min() > 29.9
    assert shapely.union_all(triangles).contains(region.convex_hull.buffer(10))
    assert len(mesh.points) < 0.6 * len(ms.Mesh.around(shapely.get_coordinates(region), 0.4).points)
    for same in [RING, ISLAND], geopandas.GeoDataFrame(geometry=[RING, ISLAND], crs=32632):
        np.testing.assert_array_equal(ms.Mesh.around(same, 0.4).cells, mesh.cells)


def test_polygons_in_degrees_are_refused():
    with pytest.raises(ValueError, match="in degrees"):
        ms.Mesh.around(geopandas.GeoSeries([ISLAND], crs=4326), 0.4)
