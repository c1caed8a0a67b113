"""`nerfdrive fidelity`: its scores against closed forms, and what it makes of networks that misbehave."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from nerfdrive_plugin.studio.eval.fidelity.network import Network
from nerfdrive_plugin.studio.eval.fidelity.summary import summarise
from nerfdrive_plugin.studio.eval.fidelity.trials import run_trials
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.helpers import FRONT, WIDE, layout_faults, nerfdrive

VIEW = SimpleNamespace(name="front", mask=np.ones((20, 100), bool))
BLANK = np.zeros((20, 100, 3), np.uint8)
BOX = [10, 2, 20, 8]
NETWORKS = """
import numpy as np

class Bright:
    def __call__(self, picture):
        rows, columns = np.nonzero(picture.mean(axis=2) > 150)
        box = [columns.min(), rows.min(), columns.mean(), rows.mean()]
        return [("<img src=x> [red]", box, 0.9), (f"mean {picture.mean()}", [5, 5, 30, 30], 0.9)]

def dark(picture):
    return (picture.mean(axis=2) < 110)[::2, ::2]

def broken(picture):
    raise RuntimeError("no\\nweights")
"""


def bar(left):
    """A picture with a white bar, 10 pixels wide."""
    image = BLANK.copy()
    image[:, left : left + 10] = 255
    return image


def left_of(image):
    return int(image[0, :, 0].argmax())


def summary_of(function, errors=(0, 0, 0, 0), kind=None):
    """Of real bars at 10, 30, 50 and 70, each rendered so many pixels too far right."""
    pictures = [
        SimpleNamespace(view=VIEW, frame=i, pixels=lambda i=i: bar(10 + 20 * i), ours=bar(10 + 20 * i + error))
        for i, error in enumerate(errors)
    ]
    network = Network("net", function, kind)
    trials = run_trials(network, lambda picture: torch.from_numpy(picture.ours) / 255, pictures)
    return summarise(trials, network.kind)


def scores_of(summary):
    return summary["agreement"], summary["ceiling"], summary["floor"]


def test_boxes_match_from_half_an_overlap():
    summary = summary_of(lambda image: [[left_of(image), 0, left_of(image) + 10, 20]], errors=(0, 3, 4, 0))
    assert [row["agreement"] for row in summary["frames"]] == [1, 1, 0, 1]  # IoU 7/13 and 6/14.
    assert scores_of(summary) == (0.75, 1, 0) and "only 4 boxes" in summary["warnings"][0]


def test_a_box_matches_once_and_only_its_own_label():
    def detect(image):
        left = left_of(image)
        labels = ["car", "car", "bus"] if left % 10 == 2 else ["car", "van"]
        return {"boxes": [[left, 0, left + 10, 20]] * len(labels), "labels": labels}

    summary = summary_of(detect, errors=(2, 2))
    assert summary["agreement"] == 2 * 2 / (4 + 6)
    assert summary["classes"][0] == {"class": "car", "real": 2, "rendered": 4, "both": 2}


def test_masks_count_each_class_alike_and_the_background_not_at_all():
    def segment(image):
        ids = (image[..., 0] > 0).astype(int)
        ids[:10] = 2
        return ids.repeat(2, axis=1)

    summary = summary_of(segment, errors=(0, 5, 5, 0))
    assert scores_of(summary) == pytest.approx(((30 / 50 + 1) / 2, 1, (0 + 1) / 2)) and summary["warnings"] == []


def test_vectors_are_measured_by_how_they_vary_even_from_one_buffer():
    buffer = torch.zeros(1, 2, dtype=torch.float64)

    def steer(image):
        buffer[0, 0] = left_of(image) + 1000
        image[:] = 0
        return buffer

    summary = summary_of(steer, errors=(0, 10, 0, 0))
    variance = np.var([10, 30, 50, 70])
    assert scores_of(summary) == pytest.approx((1 - 25 / variance, 1 - 1 / variance, 1 - 40**2 / variance))
    assert summary["rms_difference"] == pytest.approx((100 / 8) ** 0.5)


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize(
    ("answer", "word"),
    [
        ([], "finds nothing"),
        (np.zeros((20, 100), bool), "finds nothing"),
        ([BOX], "the same for every"),
        (np.ones((20, 100), bool), "the same for every"),
        (0.1, "the same for every"),
    ],
)
def test_a_blind_network_gets_no_score(answer, word, frames):
    summary = summary_of(lambda image: answer, errors=[5] * frames)
    assert scores_of(summary) == scores_of(summary["views"][0]) == (None, None, None)
    assert word in summary["warnings"][0]


def test_a_network_that_is_nearly_blind_is_named():
    summary = summary_of(lambda image: [[0, 0, 90 + left_of(image) / 100, 20]], errors=(9, 9, 9, 9))
    assert summary["agreement"] == 1 and "says little" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("answer", "labels"),
    [
        (np.array([BOX]), ["object"]),
        ([[*BOX, 0.9]], ["object"]),
        (torch.tensor([[*BOX, 0.9, 3]]), ["3"]),
        ([("car", torch.tensor(BOX), 0.9)], ["car"]),
        ({"boxes": torch.tensor([BOX]), "labels": torch.tensor([7]), "scores": [0.9]}, ["7"]),
    ],
)
def test_the_forms_of_boxes(answer, labels, capsys):
    boxes = Network("net", lambda image: answer)(BLANK, "it")
    assert (boxes.corners.tolist(), boxes.labels) == ([BOX], labels) and "--returns boxes" in capsys.readouterr().out


def test_what_the_user_declares_wins():
    assert Network("net", lambda image: [BOX], "vector")(BLANK, "it").tolist() == BOX
    assert Network("net", lambda image: {"vector": [BOX]})(BLANK, "it").tolist() == BOX


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ([None], "None is not an array"),
        (["left"], "not an array"),
        ([[1.0, float("nan")]], "not finite"),
        ([np.full((20, 100), 0.5)], "--returns vector"),
        ([np.ones((2, 20, 100))], "--returns vector"),
        ([{"steer": 1}], "steer"),
        ([{"mask": np.full((9, 9), 0.5)}], "whole class ids"),
        ([[[50, 5, 10, 10]]], "right and bottom"),
        ([[[0.1, 0.1, 0.5, 0.5]]], "in pixels"),
        ([[[*BOX, 3, 0.9]]], "sixth"),
        ([{"boxes": [BOX], "labels": [1, 2]}], "labels"),
        ([[1, 2], [1, 2, 3]], r"was \(2,\)"),
        ([[], [1, 2]], "rows of 4"),
    ],
)
def test_nonsense_is_one_error(answers, message):
    queue = iter(answers)
    network = Network("net", lambda image: next(queue))
    with pytest.raises(NerfdriveError, match=f"its answer for frame 8 cannot be used: .*{message}"):
        for _ in answers:
            network(BLANK, "frame 8")


@pytest.fixture
def networks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # Also undoes what finding the network adds.
    (tmp_path / "nets.py").write_text(NETWORKS)


def test_the_page_shows_the_worst_pictures(splat_run, networks, tmp_path, page, capsys):
    nerfdrive("fidelity", splat_run, "--network", "nets.py:dark", "--cameras", FRONT, WIDE, "--output", "masks")
    facts = json.loads((tmp_path / "masks/fidelity.json").read_text())
    assert facts["floor"] < facts["agreement"] < 1 and facts["agreement"] > 0.8
    assert {(row["view"], row["frame"]) for row in facts["frames"]} == {
        (view, frame) for view in (FRONT, WIDE) for frame in (1008, 1016)
    }
    assert [row["agreement"] for row in facts["worst"]] == sorted(row["agreement"] for row in facts["frames"])
    assert f"agreement {facts['agreement']:.3f}, ceiling {facts['ceiling']:.3f}" in capsys.readouterr().out

    nerfdrive("fidelity", splat_run, "--network", "nets.py:Bright", "--worst", 2, "--output", "boxes")
    page.goto((tmp_path / "boxes/fidelity.html").as_uri())
    assert [page.locator(part).count() for part in ("svg image", "g.agreed", "g.disputed", "img")] == [4, 4, 4, 0]
    assert "<img src=x> [red]" in page.inner_text("#classes") and layout_faults(page) == [] == page.refused


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--network", "nets.py:broken"], r"real frame 1008 .*RuntimeError: no weights.*\n.*nets.py, line \d+"),
        (["--network", "nets.py:drak"], "--network: .* Did you mean dark"),
        (["--network", "nets.py:dark", "--detector", "other"], "only one"),
        (["--returns", "mask"], "--network"),
        (["--held-out-frames", "0"], "1 or more"),
    ],
)
def test_a_bad_request_writes_nothing(splat_run, networks, tmp_path, words, message):
    with pytest.raises(SystemExit, match=message):
        nerfdrive("fidelity", splat_run, "--output", "out", *words)
    assert not list(tmp_path.rglob("fidelity.*"))
