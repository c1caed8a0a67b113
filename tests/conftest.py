import os
import shutil

import pytest

from nerfdrive_plugin.demo.generate import write_demo
from tests.helpers import DEMO, ROOT, TINY_NERF, missing, train


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["NERFDRIVE_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["TORCH_HOME"] = str(tmp_path_factory.mktemp("torch"))


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """The generated drive of `helpers.DEMO`. Tests that change it take `copy`."""
    write_demo(folder := tmp_path_factory.mktemp("demo") / "street", DEMO)
    return folder


@pytest.fixture
def copy(drive, tmp_path):
    return shutil.copytree(drive, tmp_path / "copy")


@pytest.fixture(scope="session")
def shared():
    if not (ROOT.parent / "shared" / "drives").is_dir():
        missing("the real drives in ../shared")
    return ROOT.parent / "shared"


@pytest.fixture(scope="session")
def vanilla_run(drive, tmp_path_factory):
    changes = TINY_NERF | {"model.num_fine_samples": 8, "optimizers.fields.optimizer.lr": 5e-3}
    return train("long-range", drive, tmp_path_factory.mktemp("vanilla"), 1500, changes)


@pytest.fixture(scope="session")
def splat_run(drive, tmp_path_factory):
    return train("nerfdrive-splat", drive, tmp_path_factory.mktemp("splat"), 1200, {"model.gaussians_per_metre": 500})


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
