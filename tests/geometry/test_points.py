import numpy as np
import pytest

from nerfdrive_plugin.geometry.points import thin


def slowly_thinned(points, spacing):
    kept = []
    for point in np.argsort(spacing, kind="stable"):
        size = 2 ** (round(2 * np.log2(spacing[point])) / 2)
        if not (np.floor(points[kept] / size) == np.floor(points[point] / size)).all(axis=1).any():
            kept.append(point)
    return kept


@pytest.mark.parametrize(("count", "dtype"), [(0, float), (1, float), (700, float), (700, np.float32)])
def test_thinning_keeps_the_finest_point_of_each_free_cell(count, dtype):
    random = np.random.default_rng(count)
    points = random.normal(size=(count, 3)).astype(dtype)
    spacing = random.uniform(0.1, 1.5, count).round(1)
    assert sorted(thin(points, spacing)) == sorted(slowly_thinned(points, spacing))
