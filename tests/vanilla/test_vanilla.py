import copy
import math

import numpy as np
import pytest
import torch

from nerfdrive_plugin.studio.eval.evaluation import original
from nerfdrive_plugin.studio.runs import open_run
from nerfdrive_plugin.vanilla import sampling
from nerfdrive_plugin.vanilla.encoding import encode, normalise
from nerfdrive_plugin.vanilla.fast_mlp import FastMlp
from nerfdrive_plugin.vanilla.method import specification
from nerfdrive_plugin.vanilla.mlp import NerfMlp, rectify
from nerfdrive_plugin.vanilla.pixels import PixelStream
from tests.helpers import FRONT, TINY_NERF, WIDE, parser_for, train, trainer_for


def test_the_defaults_and_the_network_are_the_published_ones():
    config = specification.config
    model, fields = config.pipeline.model, config.optimizers["fields"]
    assert (model.width, model.num_samples, model.num_fine_samples, model.near, model.far) == (256, 96, 0, 1, 10)
    assert (fields["optimizer"].lr, fields["scheduler"].gamma, config.epochs) == (5e-4, 0.5, 4)
    assert config.pipeline.datamanager.train_num_rays_per_batch == 1024 and not model.refine_poses
    shapes = [tuple(m.weight.T.shape) for m in NerfMlp(256, 0.1).modules() if isinstance(m, torch.nn.Linear)]
    square = (256, 256)
    assert shapes == [(60, 256), *[square] * 4, (316, 256), square, square, (256, 1), square, (280, 128), (128, 3)]


def test_the_encoding_is_equation_4():
    point = [0.3, -0.71, 0.05]
    expected = [f(2**k * math.pi * p) for f in (math.sin, math.cos) for p in point for k in range(10)]
    assert np.allclose(encode(torch.tensor(point), 10), expected, atol=2e-4)


@pytest.mark.parametrize("squeeze", [None, 5.0])
def test_all_that_rays_reach_just_fills_the_unit_cube(squeeze):
    low, high = torch.tensor([0.0, -2, 1]), torch.tensor([50.0, 3, 1.5])
    torch.manual_seed(0)
    ends = torch.lerp(low, high, torch.rand(9999, 3).round()) + 40 * torch.nn.functional.normalize(torch.randn(9999, 3))
    extent = normalise(ends, low, high, 40.0, squeeze).abs().amax(dim=0)
    assert (extent <= 1 + 1e-6).all() and (extent > 0.99).all()


def test_samples_are_one_per_bin_and_central_when_rendering():
    drawn, central = (
        sampling.distances_from_shares(sampling.stratified(500, 9, j, "cpu"), 1, 10, False) for j in (True, False)
    )
    assert torch.equal(drawn.floor(), torch.arange(1.0, 10).expand(500, 9)) and drawn.frac().std() > 0.27
    assert torch.allclose(central[0], torch.arange(1.5, 10))


def test_weights_in_even_fog_have_the_closed_form():
    distances = torch.tensor([[1.0, 2.0, 2.5, 6.0]])
    light = torch.exp(-0.4 * (distances[0] - 1))
    expected = torch.cat([light[:-1] - light[1:], light[-1:]])
    assert torch.allclose(sampling.weights_from_density(torch.full((1, 4), 0.4), distances)[0], expected)


def test_fine_samples_follow_the_weights():
    shares = sampling.shares_from_weights(torch.tensor([[0.1, 0.0, 0.6, 0.3]]), 1000, True)
    assert np.allclose(torch.histc(shares, 4, 0, 1), [100, 0, 600, 300], atol=2)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-3), (torch.bfloat16, 0.2)])
def test_the_fast_network_agrees_with_the_plain_one(dtype, tolerance):
    torch.manual_seed(0)
    plain = NerfMlp(48, 0.1)
    for parameter in plain.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    twin, inputs, results = copy.deepcopy(plain), (torch.randn(16, 10, 60), torch.randn(16, 24)), []
    for mlp, network, chunks in ((plain, plain, [slice(16)]), (twin, FastMlp(twin, dtype), [slice(8), slice(8, 16)])):
        leaves, outputs = [value.clone().requires_grad_() for value in inputs], []
        for chunk in chunks:
            density, colour = network(leaves[0][chunk], leaves[1][chunk])
            outputs.append(torch.cat([density[..., None], colour], dim=-1))
            (outputs[-1] + 1).square().sum().backward()
        if network is not mlp:
            network.flush()
        results.append([torch.cat(outputs), *(leaf.grad for leaf in leaves), *(p.grad for p in mlp.parameters())])
    assert all((a - b).norm() < tolerance * a.norm() for a, b in zip(*results))


def test_chunked_gradients_equal_those_of_the_whole_batch(drive, tmp_path, monkeypatch):
    monkeypatch.setattr("nerfdrive_plugin.vanilla.model.CHUNK_ACTIVATIONS", 2**15)
    changes = TINY_NERF | {"model.cpu_precision": "float32", "model.num_fine_samples": 4, "model.refine_poses": True}
    pipeline = trainer_for("one-camera", drive, tmp_path, changes).pipeline.eval()
    model, (rays, batch) = pipeline.model, pipeline.datamanager.next_train(0)
    model.accumulate_gradients(rays, batch, lambda loss: loss.backward())
    chunked = {name: p.grad.clone() for name, p in model.named_parameters() if p.grad is not None}
    model.zero_grad()
    sum((model.get_loss_dict(model(rays), batch) | model.pose_losses()).values()).backward()
    assert "rig.mounting" in chunked
    assert all(
        (model.get_parameter(name).grad - value).norm() <= 0.01 * value.norm() for name, value in chunked.items()
    )


def test_a_density_that_is_zero_everywhere_can_come_back():
    for raw, expected in (([-1.0, -2.0], [1, 1]), ([-1.0, 2.0], [0, 1])):
        density = rectify(leaf := torch.tensor(raw, requires_grad=True))
        density.sum().backward()
        assert torch.equal(density, leaf.relu()) and leaf.grad.tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_training_converges_for_every_seed(drive, tmp_path, seed):
    changes = TINY_NERF | {
        "machine.seed": seed,
        "data.cameras": (FRONT,),
        "data.downscale_factor": 2,
        "model.width": 64,
    }
    run = open_run(train("one-camera", drive, tmp_path, 200, changes))
    pixels = torch.cat([original(picture).view(-1, 3) for picture in run.dataset.training])
    assert np.mean([entry[2] for entry in run.history.losses[-10:]]) < 0.7 * pixels.var(dim=0).mean()
    depth = run.model.render(run.model.recorded_shot(run.dataset.training[3]))["depth"]
    assert 0.8 < depth.min() < 8 and depth.max() < 10  # Some density is left, and near and far hold in renders.


@pytest.mark.parametrize("pool_pixels", [10**6, 5000])
def test_an_epoch_visits_every_usable_pixel_once(drive, pool_pixels):
    pictures = parser_for(drive, cameras=(FRONT, WIDE), downscale_factor=2).dataset.training
    stream = PixelStream(pictures, None, pool_pixels)
    expected = sorted((i, *at) for i, picture in enumerate(pictures) for at in np.argwhere(picture.view.mask).tolist())
    epochs = [stream.read(epoch * len(expected), len(expected), seed=3) for epoch in range(2)]
    assert all(sorted(map(tuple, indices.tolist())) == expected for indices, _ in epochs)
    (indices, colours), (later, _) = epochs
    assert not np.array_equal(indices, later) and len(np.unique(indices[:1024, 0])) >= 0.9 * len(pictures)
    assert all(
        np.array_equal(pictures[i].pixels()[r, c], rgb) for (i, r, c), rgb in zip(indices[::301], colours[::301])
    )
    assert np.array_equal(PixelStream(pictures, None, pool_pixels).read(20000, 99, seed=3)[0], indices[20000:20099])


@pytest.mark.slow
def test_training_rays_are_nerfstudios_and_epochs_set_the_length(drive, tmp_path):
    trainer = trainer_for(
        "two-cameras", drive, tmp_path, {"model.width": 8, "model.num_samples": 4, "data.downscale_factor": 2}
    )
    datamanager = trainer.pipeline.datamanager
    rays, batch = datamanager.next_train(0)
    stock = datamanager.train_dataset.cameras.generate_rays(batch["indices"][:, :1], batch["indices"][:, 1:] + 0.5)
    assert torch.allclose(rays.directions, stock.directions, atol=1e-6) and torch.equal(rays.origins, stock.origins)
    trainer.train()
    steps = math.ceil(2 * sum(picture.view.mask.sum() for picture in datamanager.dataset.training) / 1024)
    assert trainer.history.steps == steps and isinstance(
        trainer.optimizers.schedulers["fields"], torch.optim.lr_scheduler.MultiStepLR
    )
    assert trainer.history.rates == [
        [math.ceil(steps * share), 5e-4 / 2**i] for i, share in enumerate((0, 0.5, 0.75, 0.9))
    ]
