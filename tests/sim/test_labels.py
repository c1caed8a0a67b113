import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from pycocotools import mask as coco_masks
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval
from scipy import ndimage
from scipy.spatial.transform import Rotation

from nerfdrive_plugin import Simulator
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.sim.as_drive import write_drive
from nerfdrive_plugin.sim.labels import gaps, rle
from nerfdrive_plugin.sim.labels.nuscenes import names
from nerfdrive_plugin.sim.ride import Ride
from nerfdrive_plugin.survey.tracking.detector import Detection
from nerfdrive_plugin.traffic.cast import Cast, Model
from nerfdrive_plugin.traffic.conduct import motion_of
from tests.helpers import ROOT, nerfdrive
from tests.sim import labelled_street as truth
from tests.sim.labelled_street import BESIDE, FAR, NEAR, ONCOMING, TRACKS, UNTRAINED
from tests.streets import BODY_FROM_CAMERA, SPEED_M_S, poses_of, straight, write_street

TIMES = np.array([0.0, 0.4])
WALKER = 6
WALKER_AT = np.array([15.0, -5.6, 0.0])
STRAY = np.array([10.0, 20.0, 50.0, 60.0])
"""A detection in the sky."""


def detect(image):
    return [Detection("PEDESTRIAN", STRAY), Detection("CAR", np.array([196.0, 98.0, 255.0, 140.0]))]


def walker_in(sim):
    """Its id, and its triangles in the drive frame."""
    asset = sim.world.library.asset(Model("pedestrian", ROOT))
    place = WALKER_AT + [0, 0, asset.size[2] / 2]
    pose = np.eye(4)
    pose[:3, 3] = place
    id = sim.add_actor("pedestrian", pose)
    mesh = asset.figure.posed(motion_of(sim.traffic.actors[str(id)], 0.0))
    return id, mesh.vertices[mesh.faces] + place


@pytest.fixture(scope="module")
def folder(once):
    def make(folder):
        sim = Simulator.open(truth.write_labelled_street(folder / "street.nerfdrive"))
        id, triangles = walker_in(sim)
        assert id == WALKER
        np.save(folder / "walker.npy", triangles)
        write_drive(folder / "new", sim, Ride(), sim.world.path, TIMES, None, ("coco", "nuscenes"), detect)

    return once("labels", make)


@pytest.fixture(scope="module")
def coco(folder):
    return COCO(folder / "new/labels/coco.json")


@pytest.fixture(scope="module")
def nusc(folder):
    from nuscenes import NuScenes

    return NuScenes("v1.0-nerfdrive", str(folder / "new/labels/nuscenes"), verbose=False)


def labels_in(coco, camera, frame):
    (image,) = (image for image in coco.imgs.values() if (image["camera"], image["frame"]) == (camera, frame))
    return {label["object_id"]: label for label in coco.imgToAnns[image["id"]] if not label["iscrowd"]}


def ids_in(folder, camera, frame):
    return np.load(folder / f"new/simulated/{camera}/{camera}_{frame:07d}.npz")["objects"]


def iou(one, other):
    return (one & other).sum() / (one | other).sum()


def bbox_of(mask):
    return coco_masks.toBbox(coco_masks.encode(np.asfortranarray(mask, np.uint8)))


def front_truth(folder):
    """At the first frame: each object's silhouette, and what shows of it."""
    whole = {id: truth.car_silhouette(id, "front", 0.0) for id in (NEAR, FAR, ONCOMING)}
    whole[WALKER] = truth.silhouette(np.load(folder / "walker.npy"), "front", 0.0)
    hidden = truth.silhouette(truth.outlines_of(truth.POLE, truth.POLE_AT), "front", 0.0)
    visible = {}
    for id in (NEAR, WALKER, FAR, ONCOMING):
        visible[id] = whole[id] & ~hidden
        hidden = hidden | whole[id]
    return whole, visible


@pytest.mark.parametrize(("filled", "top", "left"), [(0.5, 0, 0), (1, 0, 0), (0.02, 1, 16), (0.98, 0, 900)])
def test_masks_are_encoded_as_pycocotools_does(filled, top, left):
    mask = np.random.default_rng(0).random((60, 40)) < filled
    picture = np.pad(mask, ((top, top), (left, left // 2)))
    window = np.s_[top : top + mask.shape[0], left : left + mask.shape[1]]
    theirs = coco_masks.encode(np.asfortranarray(picture, np.uint8))["counts"].decode()
    assert rle.encoded(mask, window, *picture.shape) == theirs


def test_a_mask_has_neither_the_holes_nor_the_spill_of_the_ids(folder, coco):
    true = truth.car_silhouette(NEAR, "front", 0.4)
    core = ndimage.binary_erosion(true, iterations=2)
    beyond = ~ndimage.binary_dilation(true, iterations=5)
    ids = ids_in(folder, "front", 1) == NEAR
    mask = coco.annToMask(labels_in(coco, "front", 1)[NEAR]) > 0
    assert (core & ~ids).sum() > 100 and (beyond & ids).sum() > 100
    assert not (core & ~mask).any() and not (beyond & mask).any()


def test_occlusion_and_both_boxes_follow_the_geometry(folder, coco):
    whole, visible = front_truth(folder)
    labels = labels_in(coco, "front", 0)
    for id in whole:
        assert labels[id]["occlusion"] == pytest.approx(1 - visible[id].sum() / whole[id].sum(), abs=0.08), id
        assert labels[id]["amodal_bbox"] == pytest.approx(bbox_of(whole[id]), abs=2), id
        assert labels[id]["truncation"] == 0
    assert min(labels[id]["occlusion"] for id in (FAR, ONCOMING, WALKER)) > 0.1


def test_pycocotools_scores_the_true_masks_as_right(folder, coco):
    """With them is a detection of what has no label, which must not count as false."""
    _, visible = front_truth(folder)
    stray = np.zeros_like(visible[NEAR])
    stray[25:55, 15:45] = True
    found = [(1, 0.9, stray)] + [(1 if id == WALKER else 3, 0.5, mask) for id, mask in visible.items()]
    found.append((3, 0.5, truth.car_silhouette(BESIDE, "front", 0.0)))
    results = coco.loadRes(
        [
            {
                "image_id": 1,
                "category_id": kind,
                "score": score,
                "segmentation": coco_masks.encode(np.asfortranarray(m)),
            }
            for kind, score, m in found
        ]
    )
    for what in ("segm", "bbox"):
        scores = COCOeval(coco, results, what)
        scores.params.imgIds = [1]
        scores.evaluate()
        scores.accumulate()
        scores.summarize()
        assert scores.stats[1] == pytest.approx(1) and scores.stats[0] > 0.65, what


def test_a_fisheye_with_a_rolling_shutter_has_true_masks_and_3d_boxes(coco):
    label = labels_in(coco, "side", 1)[BESIDE]
    assert iou(coco.annToMask(label) > 0, truth.car_silhouette(BESIDE, "side", 0.4)) > 0.9
    for camera, id, speed in (("side", BESIDE, 0), ("front", NEAR, 0), ("front", ONCOMING, -2 * SPEED_M_S)):
        box = labels_in(coco, camera, 1)[id]["box3d"]
        pose = TRACKS[id].trajectory.at(0.4)
        true = truth.exposed(pose[None, :3, 3], np.array([speed, 0, 0]), camera, 0.4)
        assert truth.pixels_of([box["centre"]], truth.LENSES[camera]) == pytest.approx(true, abs=0.1)
        turn = Rotation.from_quat(np.roll(box["rotation"], -1)).as_matrix()
        assert truth.MOUNTS[camera][:3, :3] @ turn == pytest.approx(pose[:3, :3], abs=1e-4)
        assert box["size"] == [4.4, 1.8, 1.5]


def test_truncation_is_the_share_of_the_rays_to_the_box_that_miss_the_picture(nusc):
    sample = nusc.sample[0]
    (label,) = boxes_2d(nusc, sample["data"]["CAM_FRONT"], BESIDE)
    rays = np.random.default_rng(0).normal(size=(200_000, 3))
    ends = [(np.array([7 - 1.5, 4.2, 0.75 - 1.5]) + side * np.array([2.2, 0.9, 0.75])) / rays for side in (-1, 1)]
    x, y, z = rays[np.maximum(*ends).min(axis=1) > np.minimum(*ends).max(axis=1).clip(min=0)].T
    is_outside = (np.abs(y / x) > 160 / 220) | (np.abs(z / x) > 100 / 220)
    assert label["truncation"] == pytest.approx(is_outside.mean(), abs=0.03)
    assert 0.3 < label["truncation"] < 0.9
    assert nusc.get("sample_annotation", label["sample_annotation_token"])["visibility_token"] == "4"


def test_every_id_in_a_picture_has_a_box(folder, coco):
    drive = open_drive(folder / "new")
    for image in coco.imgs.values():
        ids = set(np.unique(ids_in(folder, image["camera"], image["frame"]))) - {-1}
        assert ids <= {int(box.id) for box in drive.labels[image["frame"]].load()}
        assert ids - {UNTRAINED} == set(labels_in(coco, image["camera"], image["frame"]))
        assert (folder / "new" / image["file_name"]).is_file()
    assert UNTRAINED in ids_in(folder, "front", 0)
    for label in coco.anns.values():
        assert label["bbox"] == coco_masks.toBbox(label["segmentation"]).tolist()
        assert label["area"] == coco_masks.area(label["segmentation"])


def test_labels_say_where_they_came_from_and_what_they_lack(coco):
    labels = labels_in(coco, "front", 0)
    assert [id for id, label in labels.items() if label["model_labelled"]] == [FAR]
    assert [id for id, label in labels.items() if label["inserted"]] == [WALKER]
    assert labels[NEAR]["seen"] > 0.8 and labels[FAR]["seen"] < 0.1 and labels[WALKER]["seen"] == 0
    crowds = [label for label in coco.imgToAnns[1] if label["iscrowd"]]
    assert [(label["bbox"], label["model_labelled"]) for label in crowds] == [([10, 20, 40, 40], True)]
    notes = " ".join(coco.dataset["info"]["notes"])
    assert "3 with the recording's own boxes, 1 model-labelled, 1 inserted" in notes
    assert f"so they have no label: {UNTRAINED}." in notes
    assert "in 4 of 4 pictures" in notes


def test_a_recording_without_boxes_is_said_to_have_objects_without_labels():
    moving, parked = (replace(TRACKS[id], model_labelled=True) for id in (ONCOMING, NEAR))
    assert "parked cars and all else that stands" in gaps.notes_on(Cast([moving], []), [moving])[1]
    assert "the cars that nerfdrive did not find" in gaps.notes_on(Cast([moving], [parked]), [moving])[1]


def boxes_2d(nusc, picture, id):
    return [
        row
        for row in nusc.image_annotations
        if row["sample_data_token"] == picture
        and nusc.get("sample_annotation", row["sample_annotation_token"])["object_id"] == id
    ]


@pytest.mark.parametrize(("channel", "id"), [("CAM_FRONT", ONCOMING), ("CAM_FRONT", NEAR), ("CAM_FRONT_LEFT", BESIDE)])
def test_the_devkit_projects_boxes_onto_their_masks(nusc, channel, id):
    """The cameras have distortion, a delay and a rolling shutter, of which the devkit knows nothing."""
    from nuimages.utils.utils import mask_decode
    from nuscenes.utils.geometry_utils import view_points

    token = nusc.sample[1]["data"][channel]
    (label,) = boxes_2d(nusc, token, id)
    _, (box,), intrinsics = nusc.get_sample_data(token, selected_anntokens=[label["sample_annotation_token"]])
    pose = np.column_stack([box.rotation_matrix, box.center])
    outlines = truth.outlines_of(truth.CAR, pose)
    pixels = view_points(outlines.reshape(-1, 3).T, intrinsics, normalize=True)[:2].T
    picture = nusc.get("sample_data", token)
    lens = replace(truth.LENSES["front"], width=picture["width"], height=picture["height"])
    true = truth.filled(pixels.reshape(*outlines.shape[:2], 2), lens)
    left, top, width, height = bbox_of(true)
    assert label["amodal_bbox_corners"] == pytest.approx([left, top, left + width, top + height], abs=3)
    mask = mask_decode(label["mask"]) > 0
    assert iou(mask, true) > 0.85 * (1 - label["occlusion"])
    assert box.wlh.tolist() == [1.8, 4.4, 1.5]


def test_the_devkit_counts_the_same_returns_in_each_box(nusc):
    from nuscenes.utils.data_classes import LidarPointCloud
    from nuscenes.utils.geometry_utils import points_in_box

    path, boxes, _ = nusc.get_sample_data(nusc.sample[1]["data"]["LIDAR_TOP"])
    points = LidarPointCloud.from_file(path).points[:3]
    counts = [nusc.get("sample_annotation", box.token)["num_lidar_pts"] for box in boxes]
    assert counts == [points_in_box(box, points).sum() for box in boxes]
    assert max(counts) > 100
    assert np.median(points[2, points[2] < -1.7]) == pytest.approx(-1.8, abs=0.02)


def test_the_devkit_scores_the_true_tracks_as_right(nusc, tmp_path):
    from nuscenes.eval.common.config import config_factory
    from nuscenes.eval.detection.evaluate import DetectionEval

    def detection(id, sample, time):
        is_moving = id == ONCOMING
        return {
            "sample_token": sample["token"],
            "translation": TRACKS[id].trajectory.at(time)[:3, 3].tolist(),
            "size": [1.8, 4.4, 1.5],
            "rotation": [0, 0, 0, 1] if is_moving else [1, 0, 0, 0],
            "velocity": [-2 * SPEED_M_S if is_moving else 0, 0],
            "detection_name": "car",
            "detection_score": 0.1 * id + time / 10,
            "attribute_name": "vehicle.moving" if is_moving else "vehicle.parked",
        }

    results = {s["token"]: [detection(id, s, t) for id in (NEAR, FAR, ONCOMING)] for s, t in zip(nusc.sample, TIMES)}
    (tmp_path / "results.json").write_text(json.dumps({"meta": {}, "results": results}))
    config = config_factory("detection_cvpr_2019")
    scoring = DetectionEval(nusc, config, str(tmp_path / "results.json"), "nerfdrive", str(tmp_path), verbose=False)
    metrics, _ = scoring.evaluate()
    assert metrics.mean_dist_aps["car"] == pytest.approx(1)
    for error in ("trans_err", "scale_err", "orient_err", "vel_err", "attr_err"):
        assert metrics.get_label_tp("car", error) == pytest.approx(0, abs=1e-3), error


def test_nerfdrive_reads_its_own_nuscenes_back(folder):
    drive = open_drive(folder / "new/labels/nuscenes")
    kinds = {box.kind for box in drive.labels[0].load()}
    assert kinds == {"vehicle.car", "vehicle.emergency.police", "human.pedestrian.adult"}
    assert drive.trajectory.distances[-1] == pytest.approx(SPEED_M_S * TIMES[-1])


def test_cameras_keep_apart_whatever_their_names():
    back = poses_of([[0, 0, 3.0]])[0] @ BODY_FROM_CAMERA
    channels = names.channels_of({"left": BODY_FROM_CAMERA, "../x": BODY_FROM_CAMERA, "rear": back})
    assert channels == {"left": "CAM_FRONT", "../x": "CAM_1____x", "rear": "CAM_BACK"}


def test_the_command_needs_neither_tool(tmp_path, monkeypatch, capsys):
    for module in [name for name in sys.modules if name.split(".")[0] in ("pycocotools", "nuscenes", "pyquaternion")]:
        monkeypatch.setitem(sys.modules, module, None)
    street = write_street(tmp_path / "street.nerfdrive", straight(1))
    nerfdrive("render", street, "--as-drive", tmp_path / "new", "--labels", "coco", "nuscenes")
    assert "all of its objects show without a label" in capsys.readouterr().out
    assert len(COCO(tmp_path / "new/labels/coco.json").imgs) == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--labels", "coco"], "Add --as-drive"), (["--as-drive", "new", "--detector", "x"], "Add --labels coco")],
)
def test_flags_that_do_not_go_together_are_refused_at_once(flags, words):
    with pytest.raises(SystemExit, match=words):
        nerfdrive("render", "absent.nerfdrive", *flags)
