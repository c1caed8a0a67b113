"""Training alone, and beside a process that keeps one core busy."""

import subprocess
import sys

from benchmarks.harness import Changes, Settings, markdown, trained


def measure(settings: Settings) -> str:
    call = [(settings.on_drive() | {"max_minutes": settings.minutes},)]
    (alone,) = settings.apart(_steps, call)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            (beside,) = settings.apart(_steps, call)
        finally:
            other.kill()
    return markdown(["Steps alone", "Beside a busy process", "Ratio"], [[alone, beside, f"{beside / alone:.2f}"]])


def _steps(changes: Changes) -> int:
    return trained("nerfdrive-splat", changes).history.steps
