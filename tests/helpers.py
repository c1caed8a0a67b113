import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from nerfdrive_plugin.demo.world import DemoDrive

ROOT = Path(__file__).parent.parent
DEMO = DemoDrive(frames=16, width=128, traffic=True)
FRONT, WIDE, FISHEYE = "F_MIDLONGRANGECAM_CL", "F_MIDRANGECAM_C", "M_FISHEYE_L"
CALIBRATION, EGOMOTION = "sensor/calibration/calibration.json", "sensor/gnssins/egomotion2.json"
TINY_NERF = {"model.width": 32, "model.num_samples": 12, "pipeline.datamanager.train_num_rays_per_batch": 256}
QUICK_START = {"data.skip_check": True, "data.find_traffic": False}
"""Both have tests of their own."""
SCREENS = {"width": 1280, "height": 720}, {"width": 360, "height": 740}
TINY_FLAGS = ["--pipeline.model.width", "16", "--pipeline.model.num-samples", "8"]


def missing(what):
    """Skips on a developer's machine, and fails in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def image_of(drive, camera, frame):
    return drive / "sensor" / "camera" / camera / f"{camera}_{frame:07d}.jpg"


@contextlib.contextmanager
def editing(path):
    content = json.loads(path.read_text())
    yield content
    path.write_text(json.dumps(content))


def parser_for(drive, **options):
    from nerfdrive_plugin.studio.dataparser import NerfdriveDataParserConfig

    return NerfdriveDataParserConfig(data=drive, **{"skip_check": True, "find_traffic": False} | options).setup()


def config_for(method, drive, output, changes=None):
    from benchmarks.harness import changed, our_config

    return changed(
        our_config(method), {"data": drive, "output_dir": output, "vis": "none"} | QUICK_START | (changes or {})
    )


def train(method, drive, output, steps, changes=None):
    """Through ns-train's own `main`. Returns the run's folder."""
    from nerfstudio.scripts.train import main

    main(config := config_for(method, drive, output, {"max_num_iterations": steps} | (changes or {})))
    return config.get_base_dir()


def trainer_for(method, drive, output, changes):
    config = config_for(method, None, output, {"data.data": drive, "timestamp": "run"} | changes)
    config.save_config()
    trainer = config.setup()
    trainer.setup()
    return trainer


def nerfdrive(*words):
    from nerfdrive_plugin.commands.main import main

    main([str(word) for word in words])


def without_detail(sim):
    """The same traffic among the same Gaussians."""
    scene = replace(sim.world.scene, detail=None)
    world = replace(sim.world, gaussian_scene=scene, render=scene.render)
    world.cast, world.library = sim.world.cast, sim.world.library
    bare = type(sim)(world)
    bare.traffic = sim.traffic.copy()
    return bare


def environment(**extra):
    """With this environment's programs first, and every proxy pointing nowhere, so that a download fails."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    offline = dict.fromkeys(("http_proxy", "https_proxy"), "http://127.0.0.1:9") | {"no_proxy": "127.0.0.1,localhost"}
    # One thread: beside a browser or another process, a pool of them spends its time waiting for itself.
    return (
        os.environ
        | offline
        | {"PATH": path, "OMP_NUM_THREADS": "1"}
        | {name: str(value) for name, value in extra.items()}
    )


def shell(*words, cwd=None, env=None, check=True):
    words = [str(word) for word in words]
    done = subprocess.run(words, cwd=cwd, env=env or environment(), capture_output=True, text=True, timeout=900)
    assert not check or done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


@contextlib.contextmanager
def started(*words, log, cwd=None, env=None):
    with open(log, "w") as file:
        process = subprocess.Popen(
            [str(word) for word in words],
            cwd=cwd,
            env=env or environment(),
            stdout=file,
            stderr=file,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, 9)
        process.wait()


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.1)
    return result


def layout_faults(page):
    """At a laptop's and at a phone's width: what runs off the screen, and the numbers that break over two lines."""
    script = """() => {
        const faults = [...document.querySelectorAll("body *:not(svg *)")]
            .filter(one => one.getBoundingClientRect().right > innerWidth + 1 || one.getBoundingClientRect().left < 0)
            .map(one => one.outerHTML.slice(0, 60));
        for (const cell of document.querySelectorAll("td")) {
            if (cell.scrollWidth > cell.clientWidth + 1) faults.push(cell.textContent);
            for (const number of cell.firstChild?.data?.matchAll(/(?<=^| )\\d+\\.\\d+(?=$|[ ,])/g) ?? []) {
                const range = new Range();
                range.setStart(cell.firstChild, number.index);
                range.setEnd(cell.firstChild, number.index + number[0].length);
                if (range.getClientRects().length > 1) faults.push(number[0]);
            }
        }
        return faults;
    }"""
    faults = []
    for screen in SCREENS:
        page.set_viewport_size(screen)
        faults += page.evaluate(script)
    return faults


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
