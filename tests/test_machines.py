"""What differs between users' machines."""

import os
import sys
import time

import pytest
import threadpoolctl

from nerfdrive_plugin.studio.training.threads import threads_for
from nerfdrive_plugin.support import blas, cache, ffmpeg, files
from nerfdrive_plugin.support.messages import NerfdriveError
from tests import helpers


def test_a_read_only_install_with_a_read_only_home_still_caches_its_kernels(tmp_path):
    """A file where a folder should be is read-only for root too."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    (tmp_path / "tmp").mkdir()
    (tmp_path / "mine.py").write_text(
        "from nerfdrive_plugin.support.jit import compiled\n@compiled()\ndef f(x): return 2 * x"
    )
    env = helpers.environment(HOME=tmp_path / "home", TMPDIR=tmp_path / "tmp")
    env = {name: value for name, value in env.items() if "CACHE" not in name}
    assert helpers.shell(sys.executable, "-c", "import mine; print(mine.f(21))", cwd=tmp_path, env=env).stdout == "42\n"
    assert list((tmp_path / "tmp").rglob("*.nbi"))


def test_an_empty_folder_is_replaced_where_a_rename_cannot_do_that(tmp_path, monkeypatch):
    def as_on_windows(source, target):
        if os.path.isdir(target):
            raise PermissionError(target)
        os.rename(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    (tmp_path / "empty").mkdir()
    with files.whole_folder(tmp_path / "empty") as partial:
        (partial / "a").touch()
    assert os.listdir(tmp_path / "empty") == ["a"]


def test_ffmpeg_is_found_where_links_are_not_allowed(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError("a required privilege is not held")

    monkeypatch.setattr(os, "symlink", refuse)
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    monkeypatch.setenv("NERFDRIVE_CACHE", str(tmp_path))
    ffmpeg.ensure_ffmpeg()
    assert "ffmpeg version" in helpers.shell("ffmpeg", "-version", env=dict(os.environ)).stdout


def test_the_cache_evicts_what_was_used_longest_ago_and_nothing_in_use(tmp_path, monkeypatch):
    monkeypatch.setenv("NERFDRIVE_CACHE", str(tmp_path))
    for name, hours in (("old", 90), ("newer", 5), ("in-use", 0)):
        files.write_bytes(tmp_path / "images" / name / "a.ppm", bytes(1000))
        os.utime(tmp_path / "images" / name, (time.time() - 3600 * hours,) * 2)
    for gigabytes, left in (("2.6e-6", ["in-use", "newer"]), ("0", ["in-use"])):
        monkeypatch.setenv("NERFDRIVE_CACHE_GB", gigabytes)
        cache.make_room(500)
        assert sorted(os.listdir(tmp_path / "images")) == left
    monkeypatch.setenv("NERFDRIVE_CACHE_GB", "plenty")
    with pytest.raises(NerfdriveError, match="NERFDRIVE_CACHE_GB"):
        cache.make_room(0)


@pytest.mark.parametrize(
    ("free", "most", "threads"), [(1.95, 2, 2), (1.2, 2, 1), (0.3, 2, 1), (13.0, 16, 13), (16, 8, 8)]
)
def test_training_takes_the_cores_that_are_free(free, most, threads):
    assert threads_for(free, most) == threads


def test_blas_gets_its_threads_back_once_the_last_user_has_left():
    def threads():
        return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["internal_api"] == "openblas"]

    blas._libraries.cache_clear()  # Another test may have loaded a library since.
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()  # OpenCV brings one that is built without threads.
        first, second = blas.one_blas_thread(), blas.one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert max(threads()) == 1
        second.__exit__(None, None, None)
        assert threads() == before and 2 in before
