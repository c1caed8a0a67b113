"""ffmpeg from a wheel, for machines that have none."""

import os
import shutil
import sys
from pathlib import Path

from nerfdrive_plugin.support.cache import cache_root
from nerfdrive_plugin.support.files import whole_file


def ensure_ffmpeg() -> None:
    """Adds the wheel's ffmpeg to this process's PATH, where `ns-render` looks for it."""
    if shutil.which("ffmpeg"):
        return
    import imageio_ffmpeg

    binary = Path(imageio_ffmpeg.get_ffmpeg_exe())
    link = cache_root() / "bin" / ("ffmpeg.exe" if sys.platform == "win32" else "ffmpeg")
    if not link.exists():
        with whole_file(link) as partial:
            try:
                partial.symlink_to(binary)
            except OSError:  # Windows lets few users make links.
                shutil.copy(binary, partial)
    os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", os.defpath), str(link.parent)])
