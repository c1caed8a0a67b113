"""The CPU kernels against the slow torch reference, and that against gsplat's own."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from gsplat.cuda import _torch_impl as gsplat_torch

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene import formulas
from nerfdrive_plugin.scene.backends import in_torch, reference
from nerfdrive_plugin.scene.backends.cpu import renderer, training
from nerfdrive_plugin.scene.backends.cpu.raycast import Tree
from nerfdrive_plugin.scene.backends.cpu.training import picture_loss, rasterise
from nerfdrive_plugin.scene.backends.placement import Placement, Selection
from nerfdrive_plugin.scene.backends.registry import backend_named
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.twists import pose_from_twist
from nerfdrive_plugin.splat.densify import densify
from nerfdrive_plugin.splat.optimiser import ABSGRAD, GaussianRates, RowAdam
from nerfdrive_plugin.splat.training import gaussian_budget

VIEW = Pinhole(75, 41, 60.0, 52.0, 35.2, 22.1)
PARTS = {"mean": (0, 3), "scale": (3, 6), "rotation": (6, 10), "opacity": (10, 11), "colour": (11, None)}


def random_scene(seed, count=150, degree=1, groups=3):
    """Some lie behind the view or beside it, some are needles, and some are opaque enough to finish a pixel."""
    torch.manual_seed(seed)
    rows = torch.randn(count, formulas.row_width(degree))
    rows[:, :3] = rows[:, :3] * torch.tensor([3.0, 1.5, 3.0]) + torch.tensor([0, 0, 5.0])
    rows[:, 3:6] = rows[:, 3:6] * 0.8 - 1.5
    rows[:, 10] = rows[:, 10] * 3 + 1
    poses, drifts = pose_from_twist(torch.randn(groups, 6))[:, :3], 0.03 * torch.randn(groups, 3, 4)
    placement = Placement(VIEW, poses, drifts, (0.4 * torch.randn(10)).numpy(), seed % 2 == 1, seed % 4 < 2)
    return rows, torch.randint(groups, (count,)).sort().values.int(), placement


def planes(raster):
    return torch.cat([raster.rgb, raster.depth[None], raster.alpha[None]])


def values_and_gradients(draw, rows, groups, placement, dtype=torch.float32, device="cpu"):
    leaves = [t.to(device, dtype).clone().requires_grad_() for t in (rows, placement.poses, placement.drifts)]
    image = planes(raster := draw(leaves[0], groups.to(device), replace(placement, poses=leaves[1], drifts=leaves[2])))
    weights = torch.randn(image.shape, generator=torch.Generator().manual_seed(0)).to(image)
    (image * weights).sum().backward()
    result = {name: leaves[0].grad[:, a:b] for name, (a, b) in PARTS.items()}
    result |= {"image": image.detach(), "poses": leaves[1].grad, "drifts": leaves[2].grad, "absgrad": raster.absgrad()}
    return {name: value.double().cpu() for name, value in result.items()}


def assert_agree(ours, truth, tolerance):
    for name, value in truth.items():
        assert value.norm() > 0, name
        assert (ours[name] - value).norm() < tolerance * value.norm(), name


@pytest.mark.parametrize(("seed", "degree"), [(0, 0), (1, 1), (2, 2), (3, 3), (4, 1)])
def test_kernels_agree_with_the_reference_in_values_and_every_gradient(seed, degree):
    scene = random_scene(seed, degree=degree)
    ours = values_and_gradients(rasterise, *scene)
    assert_agree(ours, values_and_gradients(reference.rasterise, *scene, dtype=torch.float64), 2e-3)


def test_one_gaussian_has_the_closed_form():
    rows = torch.zeros(1, 16)
    rows[0, 2], rows[0, 3:6], rows[0, 6], rows[0, 11] = 4.0, np.log(0.2), 1.0, 1.0
    still = Placement(VIEW, torch.eye(4)[None, :3], torch.zeros(1, 3, 4), np.zeros(10, np.float32))
    raster = rasterise(rows, torch.zeros(1, dtype=torch.int32), still)
    x, y = np.meshgrid(np.arange(75) + 0.5 - VIEW.cx, np.arange(41) + 0.5 - VIEW.cy)
    alpha = 0.5 * np.exp(-0.5 * (x**2 / ((60 * 0.05) ** 2 + 0.3) + y**2 / ((52 * 0.05) ** 2 + 0.3)))
    alpha[alpha < 1 / 255] = 0
    assert np.allclose(raster.alpha, alpha, atol=1e-5) and np.allclose(raster.depth, 4 * alpha, atol=1e-4)
    assert np.allclose(raster.rgb[0], alpha * (0.5 + 0.2820948), atol=1e-5)


@pytest.mark.parametrize("pixels", [0.2, 0.5, 3.0])
def test_an_antialiased_splat_stops_as_much_light_as_its_gaussian_does(pixels):
    rows = torch.zeros(1, 16)
    rows[0, 2], rows[0, 3:6], rows[0, 6] = 4.0, np.log(pixels * 4 / 60), 1.0
    still = Placement(VIEW, torch.eye(4)[None, :3], torch.zeros(1, 3, 4), np.zeros(10, np.float32), antialiased=True)
    alpha = rasterise(rows, torch.zeros(1, dtype=torch.int32), still).alpha
    assert alpha.sum() == pytest.approx(0.5 * 2 * np.pi * pixels**2 * 52 / 60, rel=0.12)


def test_the_result_does_not_depend_on_the_threads():
    scene, results, before = random_scene(5, count=3000), [], torch.get_num_threads()
    for threads in (1, before):
        torch.set_num_threads(threads)
        results.append(values_and_gradients(rasterise, *scene))
    assert all(torch.equal(results[0][name], results[1][name]) for name in results[0])


def test_nothing_in_view_and_values_that_are_not_numbers_draw_nothing():
    rows, groups, placement = random_scene(6)
    assert planes(rasterise(rows[:0], groups[:0], placement)).abs().max() == 0
    for column in (0, 2, 4, 7, 10):
        broken = rows.clone()
        broken[:, column] = float("nan")
        assert planes(rasterise(broken, groups, placement)).abs().max() == 0


def test_projection_and_harmonics_agree_with_gsplat():
    rows, groups, placement = random_scene(7, degree=3, groups=1)
    placement = replace(placement, drifts=torch.zeros(1, 3, 4))
    means, covariances, _, colours = reference.place(rows, groups, placement)
    centres, conics, _, _ = reference.project(means, covariances, placement)

    viewmat = torch.cat([placement.poses[0], torch.eye(4)[3:]])
    intrinsics = torch.tensor([[VIEW.fx, 0, VIEW.cx], [0, VIEW.fy, VIEW.cy], [0, 0, 1]])
    covars, _ = gsplat_torch._quat_scale_to_covar_preci(rows[:, 6:10], rows[:, 3:6].exp(), compute_preci=False)
    theirs = gsplat_torch._fully_fused_projection(rows[:, :3], covars, viewmat[None], intrinsics[None], 75, 41)
    ahead = means[:, 2] > formulas.NEAR
    assert torch.allclose(centres[ahead], theirs[1][0, ahead], atol=1e-2)
    assert torch.allclose(conics.flatten(1)[ahead][:, [0, 1, 3]], theirs[3][0, ahead], atol=1e-4, rtol=1e-3)
    directions = rows[:, :3] - viewmat.inverse()[:3, 3]
    expected = gsplat_torch._spherical_harmonics(3, directions, rows[:, 11:].unflatten(1, (16, 3)))
    assert torch.allclose(colours, (expected + 0.5).relu(), atol=1e-3)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_median_splat_and_its_depth_agree_with_the_reference(seed):
    rows, groups, placement = random_scene(seed)
    ours, truth = (draw(rows, groups, replace(placement, median=True)) for draw in (rasterise, reference.rasterise))
    same = ours.front == truth.front
    assert (truth.front >= 0).float().mean() > 0.3 and same.float().mean() > 0.995
    assert torch.allclose(ours.depth[same], truth.depth[same], atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("draw", [rasterise, reference.rasterise])
@pytest.mark.parametrize(("behind", "expected"), [(10.2, 10.05), (14.0, 10.0)])
def test_depth_is_the_mean_on_one_surface_and_the_median_at_an_edge(draw, behind, expected):
    """Two wide layers take three quarters of the light, and the rest."""
    rows = torch.zeros(2, 16)
    rows[:, 2], rows[:, 3:6], rows[:, 6] = torch.tensor([10.0, behind]), 6.0, 1.0
    rows[:, 10] = torch.tensor([0.75, 0.999]).logit()
    still = Placement(VIEW, torch.eye(4)[None, :3], torch.zeros(1, 3, 4), np.zeros(10), median=True, surface_band=0.03)
    assert np.allclose(draw(rows, torch.zeros(2, dtype=torch.int32), still).depth, expected, atol=1e-3)


def test_drawing_from_the_table_gives_what_a_changed_copy_of_its_rows_does():
    rows, groups, placement = random_scene(1, count=400)
    indices = torch.arange(400)[torch.rand(400) > 0.4]
    first, end = torch.searchsorted(groups[indices], torch.tensor([1, 2])).tolist()
    changes = 0.3 * torch.randn(end - first, 6)
    copy = rows[indices]
    copy[first:end, :3] += changes[:, :3]
    copy[first:end, 11:14] += changes[:, 3:]
    selection = Selection(rows, indices, groups[indices], slice(first, end), changes)
    assert torch.equal(selection.rows(), copy)

    placement = replace(placement, median=True)
    ours, truth = renderer.draw([selection], placement), reference.rasterise(copy, groups[indices], placement)
    assert (ours.rgb - truth.rgb).norm() < 2e-3 * truth.rgb.norm()
    assert (ours.front == torch.where(truth.front < 0, -1, indices[truth.front])).float().mean() > 0.995


@pytest.mark.parametrize("seed", range(4))
def test_many_small_splats_agree_with_the_reference_at_any_size_of_picture(seed):
    """Hundreds to a tile, slanted and thin, so that most blocks' lists skip most of them."""
    rows, groups, placement = random_scene(seed, count=900)
    rows[:, 3:6] = 1.5 * rows[:, 3:6] - 1.0
    width, height = [(1, 1), (32, 16), (33, 17), (70, 35)][seed]
    scene = rows, groups, replace(placement, view=Pinhole(width, height, 30.0, 26.0, width / 2, height / 2))
    ours = values_and_gradients(rasterise, *scene)
    assert_agree(ours, values_and_gradients(reference.rasterise, *scene, dtype=torch.float64), 2e-3)


def assert_twins_agree(name, inputs, arguments=lambda *leaves: leaves):
    """In a back end's function `name`, and in its gradients by the `inputs`."""
    results = []
    for backend in (renderer if hasattr(renderer, name) else training, in_torch):
        leaves = [value.clone().requires_grad_() for value in inputs]
        output = getattr(backend, name)(*arguments(*leaves))
        (output * torch.randn(output.shape, generator=torch.Generator().manual_seed(0))).sum().backward()
        results.append({"output": output.detach()} | {i: leaf.grad for i, leaf in enumerate(leaves)})
    assert_agree(*results, 1e-4)


@pytest.mark.parametrize("shape", [(37, 153), (8, 16), (1, 1)])
def test_developing_agrees_with_torch(shape):
    torch.manual_seed(0)
    grids = torch.rand(3, 5, 9), torch.rand(3, 2, 3)
    assert_twins_agree("develop", [torch.rand(3, *shape), torch.rand(shape), *grids, torch.rand(3)])


def test_the_skys_and_the_lattices_kernels_agree_with_torch():
    torch.manual_seed(0)
    directions = torch.randn(20, 30, 3)
    directions[0, :4] = torch.tensor([[0, 0, 1.0], [0, 0, -1], [-1, 1e-9, 0], [-1, -1e-9, 0]])  # The poles, the seam.
    maps = [torch.rand(3, 24, 48), torch.rand(3, 6, 12)]
    assert_twins_agree("sky_colours", maps, lambda *leaves: (directions, list(leaves)))
    where = torch.randint(4, (300,), dtype=torch.int32), 1.4 * torch.rand(300, 3) - 0.2
    assert_twins_agree("lattice_values", [torch.randn(4, 3, 2, 5, 6)], lambda lattices: (lattices, *where))


def test_the_depth_loss_agrees_with_torch_and_reads_between_pixels():
    torch.manual_seed(0)
    returns = torch.rand(3, 500) * torch.tensor([[53], [37], [0.2]])
    returns[2, ::5] = 0
    mask = (torch.rand(37, 53) > 0.2).float()
    planes = [5 + 10 * torch.rand(37, 53), torch.rand(37, 53)]
    assert_twins_agree("depth_loss", planes, lambda depth, alpha: (depth, alpha, mask, returns, 0.03, 6.0))

    ramp = (10 + 0.5 * (torch.arange(37) + 0.5))[:, None].expand(37, 53)
    returns[1] = returns[1].clamp(1, 36)
    returns[2] = 1 / (10 + 0.5 * returns[1])
    assert training.depth_loss(ramp, torch.ones(37, 53), mask, returns, 0.03, 6.0) < 1e-5


def test_a_flat_gaussian_on_the_road_has_the_depth_of_its_plane():
    rows = torch.zeros(1, 16)
    rows[0, :7], rows[0, 10] = torch.tensor([0, 1.5, 8.0, np.log(0.5), np.log(1e-3), np.log(0.6), 1]), 6.0
    view, still = Pinhole(64, 200, 600.0, 600.0, 32, 0), (torch.eye(4)[None, :3], torch.zeros(1, 3, 4))
    raster = rasterise(
        rows, torch.zeros(1, dtype=torch.int32), Placement(view, *still, np.zeros(10), planar=True, median=True)
    )
    plane, shown = 1.5 * 600 / (torch.arange(200) + 0.5), raster.front[:, 32] == 0
    assert shown.sum() > 15 and np.ptp(plane[shown].numpy()) > 1.2
    assert (raster.depth[shown, 32] - plane[shown]).abs().max() < 0.07


@pytest.mark.parametrize(("count", "in_a_fan"), [(1, False), (17, False), (3000, False), (5000, True)])
def test_rays_agree_with_the_reference(count, in_a_fan):
    random = np.random.default_rng(count)
    means, opacities = random.normal(size=(count, 3)) * 4, random.uniform(0.2, 1, count) ** (count > 20)
    axes = np.linalg.qr(random.normal(size=(count, 3, 3)))[0][:, :2] * random.uniform(0.1, 0.6, (count, 2, 1))
    origins = random.normal(size=(500, 3)) * 6
    directions = means[random.integers(count, size=500)] + 0.2 * random.normal(size=(500, 3)) - origins
    if in_a_fan:  # As a laser's, so that a packet's rays share their nodes.
        turn = np.linspace(0, 3, 500)
        origins, directions = 0.01 * origins, np.column_stack([np.cos(turn), np.sin(turn), np.full(500, -0.1)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ranges, hits = Tree(means, axes, opacities).cast(origins, directions, np.full(500, 1e3))
    truth, which = reference.cast(*map(torch.from_numpy, (means, axes, opacities, origins, directions)))
    same = hits == which.numpy()
    assert (hits >= 0).mean() > 0.1 and same.mean() > 0.99 and np.allclose(ranges[same], truth[same], atol=5e-3)


def test_the_ray_tree_holds_each_gaussian_once_even_where_many_coincide_or_are_broken():
    means = np.random.default_rng(0).integers(0, 3, (5000, 3)).astype(float)
    means[::7] = np.nan
    opacities = np.arange(1.0, 5001)
    tree = Tree(means, np.tile(np.eye(3)[:2], (5000, 1, 1)), opacities)
    held = tree.leaves[:, -1].ravel()
    assert np.array_equal(np.sort(held[held > 0]), opacities)
    assert np.array_equal(tree.indices[held > 0] + 1, held[held > 0])


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_both_back_ends_agree():
    on_cpu, on_gpu = (
        values_and_gradients(backend_named(d).training.rasterise, *random_scene(9), device=d) for d in ("cpu", "cuda")
    )
    assert_agree(on_gpu, on_cpu, 5e-2)  # gsplat cuts a splat off at three deviations.


@pytest.mark.parametrize("shape", [(37, 53), (8, 16), (3, 5)])
def test_the_loss_kernel_agrees_with_torch(shape):
    torch.manual_seed(0)
    truth, mask = (torch.rand(3, *shape) * 1.1).clamp(max=1), (torch.rand(shape) > 0.2).float()
    image, results = truth + 0.2 * torch.randn(3, *shape), []
    for loss in (picture_loss, in_torch.picture_loss):
        leaf = image.clone().requires_grad_()
        value = loss(leaf, truth, mask, 0.3, 2.0)
        (2 * value).backward()
        results.append({"value": value.detach(), "gradient": leaf.grad})
    assert_agree(*results, 1e-4)
    assert results[0]["gradient"][:, mask == 0].abs().sum() == 0


def table_of(rows, groups, degree=1):
    gaussians = Gaussians(degree, view_distance=6.0, focal=VIEW.fx)
    distance = torch.rand(len(rows), generator=torch.Generator().manual_seed(1))
    rows = torch.cat([rows[:, :3], rows[:, 3:6].clamp(max=np.log(0.1)), rows[:, 6:]], dim=1)
    gaussians.replace(table=rows, group=groups, distance=distance, on_road=distance > 0.7)
    return gaussians


def test_culling_agrees_with_torch_and_changes_no_picture():
    rows, groups, placement = random_scene(10, count=5000)
    rows[:, :3] *= 3
    gaussians = table_of(rows, groups)
    seen = gaussians.visible(renderer, placement, [True, False, True], lambda _: 1.0)
    assert 50 < len(seen) < 2000
    assert torch.equal(seen, gaussians.visible(in_torch, placement, [True, False, True], lambda _: 1.0))
    placement = replace(placement, drifts=0 * placement.drifts)
    seen = gaussians.visible(renderer, placement, [True] * 3, lambda _: 1e3)
    culled = rasterise(gaussians.table[seen], gaussians.group[seen], placement)
    assert (culled.rgb - rasterise(gaussians.table, gaussians.group, placement).rgb).abs().mean() < 2e-3


def test_fine_detail_is_not_drawn_from_afar_unless_no_camera_came_closer():
    cases = {  # Depth, deviation and distance from the path, in metres.
        (20, 0.05, 0): True,
        (30, 0.05, 0): False,
        (30, 0.10, 0): True,
        (30, 0.05, 2): True,
        (130, 1.0, 0): False,
        (130, 1.0, 5): True,
    }
    depth, deviation, distance = torch.tensor(list(cases)).T
    rows, gaussians = torch.zeros(len(cases), 16), Gaussians(0, view_distance=120.0, focal=300.0)
    rows[:, 2], rows[:, 3:6] = depth, deviation.log()[:, None]
    order = gaussians.replace(table=rows, group=0 * depth, distance=distance, on_road=0 * depth)
    placement = Placement(VIEW, torch.eye(4)[None, :3], torch.zeros(1, 3, 4), np.zeros(10, np.float32))
    drawn = order[gaussians.visible(renderer, placement, [True], lambda _: 0.0)]
    assert [i in drawn for i in range(len(cases))] == list(cases.values())


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_row_adam_agrees_with_its_twin_and_with_torchs_adam(degree):
    rows, groups, _ = random_scene(11, degree=degree)
    kernel, twin = (RowAdam(table_of(rows, groups, degree)) for _ in range(2))
    before, indices = kernel.gaussians.table.clone(), torch.arange(0, 150, 2)
    rates, opacity_decay = GaussianRates().at(0.3, rows.shape[1])
    colour = before[indices, 11:14].clone().requires_grad_()
    adam = torch.optim.Adam([colour], lr=float(rates[0, 11]), betas=formulas.BETAS, eps=1e-15)
    for _ in range(5):
        gradients, absgrad = torch.randn(75, rows.shape[1]), (torch.arange(75) > 4).float()
        kernel.step(training, indices, gradients, absgrad, rates, opacity_decay)
        own = twin.gaussians.table, twin.state["moments"], twin.state["visits"]
        in_torch.adam_step(
            *own, indices, gradients, absgrad, twin.gaussians.on_road, twin.gaussians.size, rates, opacity_decay
        )
        colour.grad = gradients[:, 11:14].clone()
        adam.step()
    after = kernel.gaussians.table
    assert torch.allclose(after, twin.gaussians.table, atol=1e-5)
    assert torch.allclose(after[indices[5:], 11:14], colour[5:], atol=1e-5)
    assert torch.equal(after[1::2], before[1::2]) and torch.equal(after[:10], before[:10])


@pytest.mark.parametrize(
    ("pixels", "per_metre", "budget"),
    [(10**6, None, 200_000), (35 * 10**6, None, 350_000), (10**10, None, 600_000), (10**10, 50, 5_000)],
)
def test_the_budget_follows_the_pixels_between_its_bounds_unless_it_is_given(pixels, per_metre, budget):
    assert gaussian_budget(60.0, pixels, per_metre) == budget


def test_densifying_keeps_to_the_budget_and_to_the_picture():
    rows, groups, placement = random_scene(12, count=1000)
    adam = RowAdam(gaussians := table_of(rows, groups))
    adam.state[ABSGRAD] += torch.rand(1000)
    before = rasterise(gaussians.table, gaussians.group, placement).rgb
    adam = densify(adam, 1050, torch.full((3, 3), torch.inf))
    assert len(gaussians) == len(adam.state["moments"]) == 1050
    assert gaussians.table[:, 10].sigmoid().min() > 0.015 and (gaussians.group.diff() >= 0).all()
    assert (rasterise(gaussians.table, gaussians.group, placement).rgb - before).abs().mean() < 0.02
