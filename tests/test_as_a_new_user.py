"""The README's commands, and installing outside the checkout."""

import os
import re
import runpy
import shlex
import shutil
import sys

import pytest

from tests import helpers
from tests.helpers import ROOT, shell

pytestmark = pytest.mark.slow
SHORTER = {
    "nerfdrive demo": "--frames 9 --width 64",
    "ns-train nerfdrive-vanilla": "--max-num-iterations 2 --pipeline.model.width 16",
    "ns-train nerfdrive-splat": "--max-num-iterations 20",
}


def readme_commands():
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    return [re.sub(r"\s+#.*", "", line) for block in blocks for line in block.splitlines()]


def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {}
    for line in readme_commands():
        if assignment := re.fullmatch(r"(\w+)=(\S+)", line):
            variables[assignment[1]] = assignment[2]
            continue
        line = re.sub(r"\$(\w+)", lambda match: variables[match[1]], line)
        words = shlex.split(" ".join([line, *(flags for start, flags in SHORTER.items() if line.startswith(start))]))
        if words[0] == "make":  # `make test` is what runs this test.
            shell(*words, "--dry-run", cwd=ROOT)
        elif words[0] == "ns-viewer":
            log, env = tmp_path / "log", helpers.environment(PYTHONUNBUFFERED=1)
            with helpers.started(*words, log=log, cwd=tmp_path, env=env):
                helpers.wait_for(lambda: "http://127.0.0.1:" in log.read_text(), log.read_text)  # noqa: B023
        elif words[0] == "nerfdrive":
            helpers.nerfdrive(*words[1:])
        else:
            shell(*words, cwd=tmp_path)
    assert all(list(tmp_path.rglob(name)) for name in ("report.html", "*.mp4", "cut-in/simulated"))


def test_the_docs_link_to_what_exists():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_apis_page_is_that_of_the_docstrings():
    assert runpy.run_path(str(ROOT / "docs/api.py"))["page"]() == (ROOT / "docs/api.md").read_text("utf-8")


def test_a_fresh_install_gets_a_torch_that_nerfstudio_imports(tmp_path):
    """By uv, which knows none of pip's local limits."""
    words = ["-m", "uv", "pip", "compile", "--no-deps", "--python", sys.executable, ROOT / "pyproject.toml"]
    chosen = shell(sys.executable, *words, cwd=tmp_path, env=os.environ.copy()).stdout
    assert 5 <= int(re.search(r"^torch==2\.(\d+)", chosen, re.MULTILINE)[1]) <= 14


@pytest.mark.parametrize(("source", "installer"), [("wheel", ["pip"]), ("git", ["uv", "pip"])])
def test_installed_outside_the_checkout_it_runs_the_demo(tmp_path, drive, source, installer):
    """Into a folder of its own, ahead of the checkout on the path. The dependencies are this environment's."""
    project, site, online = tmp_path / "project", tmp_path / "site", os.environ.copy()
    for name in ("nerfdrive_plugin", "configs"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        shell(sys.executable, "-m", "build", "--wheel", project, env=online)
        package = next(project.glob("dist/*.whl"))
    else:
        for words in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m test"):
            shell("git", *words.split(), cwd=project)
        package = f"git+{project.as_uri()}"
    shell(sys.executable, "-m", *installer, "install", "--no-deps", "--target", site, package, env=online)
    shutil.rmtree(project)

    run = {"cwd": tmp_path, "env": helpers.environment(PYTHONPATH=site)}
    assert str(site) in shell(sys.executable, "-c", "import nerfdrive_plugin as p; print(p.__file__)", **run).stdout
    flags = ["--data", drive, "--max-num-iterations", 2, "--downscale-factor", 8, "--skip-check", True]
    shell(site / "bin/nerfdrive", "train", "two-cameras", *flags, *helpers.TINY_FLAGS, **run)
    assert len(list((site / "nerfdrive_plugin/configs/scenarios").iterdir())) == 9
    assert list(tmp_path.glob("outputs/street/nerfdrive-vanilla/*/report/report.html"))


def test_the_light_package_drives_without_nerfstudio(tmp_path):
    """It is built from the checkout, and opens a stored scene while nerfstudio cannot be imported."""
    words = "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", ROOT / "packaging/sim"
    shell(sys.executable, *words, env=os.environ.copy())
    scene = ROOT / "tests/stored/scene-v2/street.nerfdrive"
    code = "import sys; sys.modules['nerfstudio'] = None; import nerfdrive_plugin.env as e; print(e.__file__); "
    code += f"env = e.DriveEnv({str(scene)!r}, cameras=()); env.reset(); print(env.step((0, 0))[-1]['t'])"
    environment = helpers.environment(PYTHONPATH=tmp_path / "site", NUMBA_OPT=0)  # Its kernels compile sooner so.
    done = shell(sys.executable, "-c", code, cwd=tmp_path, env=environment)
    assert done.stdout.split() == [str(tmp_path / "site/nerfdrive_plugin/env.py"), "0.1"]
