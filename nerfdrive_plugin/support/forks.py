"""Surviving a fork. OpenMP's threads do not, so a child that uses their pool hangs or is killed.

Importing this module makes torch work on one thread in every later child. Kernels ask `is_forked`.
"""

import os
import sys

_forked = False


def is_forked() -> bool:
    return _forked


def _in_child() -> None:
    global _forked
    _forked = True
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)
