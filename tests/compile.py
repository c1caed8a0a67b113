"""Compiles the kernels in four processes, each its own, so that the tests' processes do not each compile them all."""

import multiprocessing
from dataclasses import replace

import pytest


def rasteriser():
    from tests.splat.test_kernels import (
        random_scene,
        rasterise,
        test_the_depth_loss_agrees_with_torch_and_reads_between_pixels,
        test_the_skys_and_the_lattices_kernels_agree_with_torch,
        values_and_gradients,
    )

    values_and_gradients(rasterise, *random_scene(0))
    test_the_depth_loss_agrees_with_torch_and_reads_between_pixels()
    test_the_skys_and_the_lattices_kernels_agree_with_torch()


def traffic():
    from nerfdrive_plugin.evaluation.drivers import drive_carefully
    from nerfdrive_plugin.sim.sensing import boxes_of
    from tests.traffic.courses import course_of, episode_of, track_of

    episode = episode_of(course_of(moving=[track_of("1", (20, 0), (10, 0), (1, 3))]))
    episode.step(drive_carefully(episode))
    boxes_of(episode)


def actors():
    from nerfdrive_plugin.assets.catalogue import load_model
    from tests.sim.test_light import (
        IN_SUN,
        box,
        brightness_of,
        test_an_actor_looks_the_same_in_a_picture_of_8_bits,
        world_in,
    )

    brightness_of(world_in("sun"), IN_SUN, replace(box(), figure=None))
    brightness_of(world_in("night"), IN_SUN, box("head"))
    load_model("pedestrian", 1.0)
    for weather, look in (("sun", "gaussians"), ("night", "head")):
        with pytest.MonkeyPatch.context() as monkeypatch:
            test_an_actor_looks_the_same_in_a_picture_of_8_bits(weather, look, monkeypatch)


def the_rest():
    from nerfdrive_plugin.demo.world import DemoDrive
    from tests.scene import test_finishing
    from tests.splat import test_kernels

    DemoDrive(width=16).photograph(next(iter(DemoDrive().cameras)), 0.0)
    test_kernels.test_the_loss_kernel_agrees_with_torch((8, 16))
    test_kernels.test_rays_agree_with_the_reference(17, False)
    test_kernels.test_developing_agrees_with_torch((8, 16))
    test_kernels.test_row_adam_agrees_with_its_twin_and_with_torchs_adam(1)
    for is_halved in (False, True):
        test_finishing.test_the_kernels_agree_with_their_twin_and_survive_broken_depths(is_halved, 0)
    test_finishing.test_enlarged_depth_keeps_a_plane_flat_and_puts_nothing_between_two_surfaces(test_finishing.kernels)
    test_kernels.test_fine_detail_is_not_drawn_from_afar_unless_no_camera_came_closer()


if __name__ == "__main__":
    for process in (
        processes := [multiprocessing.Process(target=work) for work in (rasteriser, the_rest, traffic, actors)]
    ):
        process.start()
    for process in processes:
        process.join()
