"""carla-driver-interface, which has an environment of its own and AlpaSim's generated messages."""

import sys
from pathlib import Path

from tests.helpers import missing


def program(name):
    path = Path(sys.prefix, "peers/egodriver/bin", name)
    if not path.exists():
        missing("carla-driver-interface in .venv/peers/egodriver, which `make test` installs")
    return path
