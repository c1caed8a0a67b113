import os
import shutil

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.sim.exports import Options, export
from nerfdrive_plugin.studio.runs import open_run
from tests.helpers import DEMO, ROOT, TINY_NERF, missing, nerfdrive, train
from tests.streets import straight, write_street

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
SLOW_FIXTURES = {"vanilla_run", "splat_run", "page", "scene_file", "whole_scene", "results"}


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(getattr(item, "fixturenames", ())) or "_run" in item.name.partition("[")[2]:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """`once(name, make)` is a folder that `make` has filled, in whichever of pytest's processes asked first."""
    common = tmp_path_factory.getbasetemp()
    common = common.parent if os.environ.get("PYTEST_XDIST_WORKER") else common

    def folder_of(name, make):
        with FileLock(common / f"{name}.lock"):
            if not (common / f"{name}.done").exists():
                (common / name).mkdir()
                make(common / name)
                (common / f"{name}.done").touch()
        return common / name

    return folder_of


@pytest.fixture(scope="session", autouse=True)
def private_cache(once):
    os.environ["NERFDRIVE_CACHE"] = str(once("cache", lambda _: None))
    os.environ["TORCH_HOME"] = str(once("torch", lambda _: None))


@pytest.fixture(scope="session")
def drive(once):
    """The generated drive of `helpers.DEMO`. Tests that change it take `copy`."""
    return once("demo", lambda folder: write_demo(folder / "street", DEMO)) / "street"


@pytest.fixture
def copy(drive, tmp_path):
    return shutil.copytree(drive, tmp_path / "copy")


@pytest.fixture(scope="session")
def shared():
    if not (ROOT.parent / "shared" / "drives").is_dir():
        missing("the real drives in ../shared")
    return ROOT.parent / "shared"


@pytest.fixture(scope="session")
def vanilla_run(drive, once):
    changes = TINY_NERF | {"model.num_fine_samples": 8, "optimizers.fields.optimizer.lr": 5e-3}
    return next(once("vanilla", lambda out: train("long-range", drive, out, 1500, changes)).rglob("config.yml")).parent


@pytest.fixture(scope="session")
def splat_run(drive, once):
    changes = {"model.gaussians_per_metre": 500, "model.complete": False}  # See `whole_scene`.
    return next(
        once("splat", lambda out: train("nerfdrive-splat", drive, out, 1200, changes)).rglob("config.yml")
    ).parent


@pytest.fixture(scope="session")
def scene_file(splat_run, once):
    return once("scene", lambda out: nerfdrive("export", splat_run, "--output", out / "a.nerfdrive")) / "a.nerfdrive"


@pytest.fixture(scope="session")
def whole_scene(splat_run, once):
    """It has five times the Gaussians of `scene_file`, so only the tests that need it take it."""

    def make(folder):
        run = open_run(splat_run)
        run.config.pipeline.model.complete = True
        export(folder / "a.nerfdrive", run.world(), Options())

    return once("whole", make) / "a.nerfdrive"


@pytest.fixture(scope="session")
def street(once):
    """A scene file of a straight street of 120 m, with kerbs and walls. It needs no training."""
    return once("street", lambda out: write_street(out / "street.nerfdrive", straight(120))) / "street.nerfdrive"


@pytest.fixture(scope="session")
def short_street(once):
    return once("short", lambda out: write_street(out / "short.nerfdrive", straight(30))) / "short.nerfdrive"


@pytest.fixture
def page():
    """A page in real Chromium that can reach this machine only. `page.refused` lists what else it asked for."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        missing("Chromium on the PATH (apt-get install chromium)")
    from playwright.sync_api import sync_playwright

    def guard(route):
        if route.request.url.startswith(("http://127.0.0.1:", "file:", "data:", "blob:")):
            route.continue_()
        else:
            page.refused.append(route.request.url)
            route.abort()

    with sync_playwright() as playwright:
        flags = ["--enable-unsafe-swiftshader", "--disable-quic", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 1000, "height": 600})
        page.refused = []
        page.set_default_timeout(120_000)
        page.route("**/*", guard)
        yield page
        browser.close()


@pytest.fixture
def open3d():
    try:
        import open3d
    except (ImportError, OSError):
        missing("open3d's system libraries (apt-get install libgl1 libegl1 libusb-1.0-0 libgomp1)")
    return open3d
