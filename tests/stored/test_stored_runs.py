import shutil
from pathlib import Path

import numpy as np
import pytest
from nerfstudio.scripts.train import main as ns_train
from PIL import Image

from nerfdrive_plugin.studio.run_config import FORMAT_VERSION
from nerfdrive_plugin.studio.runs import open_run, read_config
from tests.stored.make import METHODS, render


@pytest.mark.slow
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", METHODS)
def test_a_stored_run_renders_as_it_did_and_trains_on(tmp_path, version, name):
    root = shutil.copytree(Path(__file__).parent / f"v{version}", tmp_path / "stored")
    render(root / name, root / "drive", tmp_path / "now")
    stored = sorted((root / "renders" / name).rglob("*.*"))
    assert len(stored) == 10
    for path in stored:
        now = tmp_path / "now" / path.relative_to(root / "renders" / name)
        if path.suffix == ".png":
            assert np.abs(np.array(Image.open(path), int) - np.array(Image.open(now))).mean() < 0.2, path
        else:
            assert np.isclose(np.load(path), np.load(now), rtol=0.01, equal_nan=True).mean() > 0.99, path

    config = read_config(root / name)
    config.max_num_iterations, config.vis = 403, "none"
    ns_train(config)
    assert open_run(root / name).history.steps == 403
