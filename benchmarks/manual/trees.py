"""Running a script in this checkout or in an earlier release, in a process of its own."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent.parent
SCRIPTS = Path(__file__).parent / "in_a_tree"
OURS = "ours"
LATEST = "e1018ed"
EARLIER = "88b448f"
RUN_SCRIPT = "import runpy, sys; runpy.run_path(sys.argv.pop(1), run_name='__main__')"
"""`python -c` looks for modules in its working folder first."""
MAIN = "from nerfdrive_plugin.commands.main import main; main()"


@dataclass(frozen=True)
class Tree:
    folder: Path
    cache: Path
    """Each has its own, so that none finds another's work done."""

    @staticmethod
    def of(name: str, output: Path) -> "Tree":
        """`name` is `OURS`, or a commit. Its kernels are compiled."""
        folder = ROOT if name == OURS else output / "releases" / name
        if not folder.exists():
            with tempfile.NamedTemporaryFile() as archive:
                subprocess.run(["git", "archive", "--output", archive.name, name], cwd=ROOT, check=True)
                with tarfile.open(archive.name) as files:
                    files.extractall(folder)
        tree = Tree(folder, output / "caches" / name)
        tree.python("-m", "tests.compile")
        return tree

    def script(self, name: str, threads: int | None = None, **arguments: Any) -> dict[str, float]:
        words = ["-c", RUN_SCRIPT, str(SCRIPTS / f"{name}.py"), json.dumps(arguments, default=str)]
        return json.loads(self.python(*words, threads=threads).splitlines()[-1])

    def nerfdrive(self, *words: object) -> None:
        self.python("-c", MAIN, *map(str, words))

    def python(self, *words: str, threads: int | None = None) -> str:
        environment = os.environ | {"NERFDRIVE_CACHE": str(self.cache)}
        if threads:
            environment |= dict.fromkeys(("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), str(threads))
        done = subprocess.run(
            [sys.executable, *words], cwd=self.folder, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"in {self.folder}:\n{done.stderr[-2000:]}")
        return done.stdout
