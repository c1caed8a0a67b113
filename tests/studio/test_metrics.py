import numpy as np
import pytest
import torch
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from benchmarks.stock import stand_in_for_lpips
from nerfdrive_plugin.studio import metrics


def pair():
    torch.manual_seed(0)
    truth = torch.rand(40, 60, 3)
    return (truth + 0.1 * torch.randn_like(truth)).clamp(0, 1), truth


def test_scores_agree_with_scikit_image_on_the_usable_part():
    (image, truth), mask = pair(), torch.zeros(40, 60, dtype=torch.bool)
    mask[:, :35], image[:, 35:] = True, 0
    a, b = (np.float64(picture[:, :35]) for picture in (truth, image))
    theirs = structural_similarity(
        a, b, data_range=1, channel_axis=2, gaussian_weights=True, use_sample_covariance=False
    )
    assert metrics.ssim(image, truth, mask) == pytest.approx(theirs, abs=1e-4)
    assert metrics.psnr(image, truth, mask) == pytest.approx(peak_signal_noise_ratio(a, b, data_range=1), abs=1e-4)


def test_lpips_is_reported_or_named_as_missing(tmp_path, monkeypatch, capsys):
    mask = torch.ones(40, 60, dtype=torch.bool)
    for home in (stand_in_for_lpips(tmp_path / "with"), tmp_path / "without"):
        monkeypatch.setenv("TORCH_HOME", str(home))
        metrics._lpips.cache_clear()
        assert (metrics.scores(*pair(), mask).get("lpips", 0) > 0) == (home.name == "with")
        assert ("LPIPS is missing" in capsys.readouterr().out) == (home.name == "without")
