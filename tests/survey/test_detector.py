import numpy as np
import pytest
from PIL import Image

from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.survey.tracking.detector import Detector

pytestmark = pytest.mark.slow
MODEL = "facebook/detr-resnet-50"


def test_a_real_detector_finds_what_kitti_labels(shared):
    import huggingface_hub

    try:
        huggingface_hub.hf_hub_download(MODEL, "model.safetensors")
    except (OSError, ValueError):
        pytest.skip("Hugging Face cannot be reached")
    kitti = shared / "samples" / "kitti"
    found = Detector(MODEL)(np.array(Image.open(min(kitti.rglob("image_02/data/*.png")))))
    rows = [line.split() for line in (kitti / "tracking" / "label_02" / "0000.txt").read_text().splitlines()]
    labels = {row[2]: np.array(row[6:10], float) for row in rows if row[0] == "0"}
    for label, kinds in ("Van", {"CAR", "TRUCK"}), ("Pedestrian", {"PEDESTRIAN"}):
        assert min(np.abs(one.corners - labels[label]).mean() for one in found if one.kind in kinds) < 25


def test_a_folder_without_a_detector_is_named(tmp_path):
    with pytest.raises(NerfdriveError, match="cannot be loaded"):
        Detector(str(tmp_path))
