"""Reading a .ply of splats in each of its forms."""

import numpy as np
import pytest
from plyfile import PlyData, PlyElement
from scipy.spatial.transform import Rotation
from scipy.special import expit

from nerfdrive_plugin import NerfdriveError
from nerfdrive_plugin.assets.files.fitting import Fit
from nerfdrive_plugin.assets.files.read import read_model

NAMES = "x y z scale_0 scale_1 scale_2 rot_0 rot_1 rot_2 rot_3 opacity f_dc_0 f_dc_1 f_dc_2".split()  # noqa: SIM905
SIZE = np.array([4.2, 1.8, 1.4])


def car(count=4000):
    """Splats on the faces of a box, with y down and z ahead."""
    random = np.random.default_rng(0)
    points = random.uniform(-1, 1, (count, 3))
    points *= SIZE[[1, 2, 0]] / 2 / np.abs(points).max(axis=1, keepdims=True)
    rest = [random.uniform(-4, -3, (count, 3)), Rotation.random(count, 0).as_quat(), random.uniform(0, 3, count)]
    return np.column_stack([points, *rest, random.uniform(-1.5, 1.5, (count, 3))])


def element(name, columns, dtype="f4"):
    return PlyElement.describe(np.rec.fromarrays(list(columns.values()), [(key, dtype) for key in columns]), name)


def read(folder, *elements, **fit):
    PlyData(elements).write(folder / "a.ply")
    return read_model(folder / "a.ply", 1.0, Fit(**fit))


def plain(table, without=()):
    return element("vertex", {name: values for name, values in zip(NAMES, table.T) if name not in without})


def compressed(table, has_colour_bounds):
    names = ["x", "y", "z", "scale_x", "scale_y", "scale_z", "r", "g", "b"][: 9 if has_colour_bounds else 6]
    bounds = {f"{end}_{name}": [] for name in names for end in ("min", "max")}
    words = []

    def word(shares, *bits):
        return int("".join(f"{round(share * (2**n - 1)):0{n}b}" for share, n in zip(shares, bits)), 2)

    for chunk in np.split(table, range(256, len(table), 256)):
        values = np.column_stack([chunk[:, :6], 0.5 + 0.2820948 * chunk[:, 11:]])
        for column, name in zip(values.T, names):
            bounds[f"min_{name}"].append(column.min())
            bounds[f"max_{name}"].append(column.max())
            column[:] = (column - column.min()) / np.ptp(column)
        for shares, row in zip(values, chunk):
            largest = np.abs(row[6:10]).argmax()
            others = np.delete(row[6:10] * np.sign(row[6 + largest]), largest) / np.sqrt(2) + 0.5
            rotation = word([largest / 3, *others], 2, 10, 10, 10)
            colour = word([*shares[6:], expit(row[10])], 8, 8, 8, 8)
            words.append([word(shares[:3], 11, 10, 11), rotation, word(shares[3:6], 11, 10, 11), colour])
    packed = {f"packed_{name}": v for name, v in zip(("position", "rotation", "scale", "color"), np.array(words).T)}
    return element("chunk", bounds), element("vertex", packed, "u4")


@pytest.mark.parametrize("has_colour_bounds", [True, False])
def test_compressed_splats_are_the_plain_ones(tmp_path, has_colour_bounds):
    table = car(700)
    ours = read(tmp_path, *compressed(table, has_colour_bounds)).rows.numpy()
    truth = read(tmp_path, plain(table)).rows.numpy()
    assert np.abs((ours[:, 6:10] * truth[:, 6:10]).sum(axis=1)).min() > 0.999
    assert np.abs(np.delete(ours - truth, [6, 7, 8, 9], axis=1)).max() < 0.05


def test_2d_splats_are_flat(tmp_path):
    scales = read(tmp_path, plain(car(), without=["scale_2"])).rows.numpy()[:, 3:6]
    assert np.allclose(scales[:, :2], car()[:, 3:5]) and (scales[:, 2] < scales[:, :2].min(axis=1) - 2).all()


def test_stray_splats_neither_lift_a_car_nor_show(tmp_path):
    table = car()
    table[:6, :3] = [[0, 1.7, 0], [0, 1.71, 0], [0.02, 1.7, 0], [3, 0, 0], [0, 0, 900], [0, np.nan, 0]]
    asset = read(tmp_path, plain(table))
    assert np.allclose(asset.size, SIZE, atol=0.02) and "lie apart" in asset.notes[0]
    assert len(table) - 20 < len(asset.rows) <= len(table) - 6
    assert (np.abs(asset.surfels.means) < SIZE / 2 + 0.02).all()


def test_a_length_scales_the_splats_too(tmp_path):
    asset = read(tmp_path, plain(car()), length=8.4)
    assert np.allclose(asset.size, 2 * SIZE, atol=0.02) and np.allclose(
        asset.rows[:, 3:6].exp(), 2 * np.exp(car()[:, 3:6])
    )


def test_what_would_draw_nothing_is_refused(tmp_path):
    faint = car()
    faint[:, 10] = -8
    with pytest.raises(NerfdriveError, match="hardly a splat"):
        read(tmp_path, plain(faint))
    with pytest.raises(NerfdriveError, match="holds no splats"):
        read(tmp_path, plain(car(), without=NAMES[3:]))
