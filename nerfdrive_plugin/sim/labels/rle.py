"""COCO's run-length encoding of a mask, which nuImages shares."""

import numpy as np

from nerfdrive_plugin.sim.labels.sight import Window

FIRST_CHARACTER = ord("0")
BITS = 5
"""Of a number in each character, from its lowest on. The next bit says that more follow."""


def encoded(mask: np.ndarray, window: Window, height: int, width: int) -> str:
    """Of a picture that is empty but for the mask in that window.

    Runs go down the columns and start with an empty one. From the fourth on, each is given less the last of its kind.
    """
    picture = np.zeros((height, width), bool, order="F")
    picture[window] = mask
    changes = np.flatnonzero(np.diff(picture.ravel(order="F"), prepend=False))
    runs = np.diff(changes, prepend=0, append=height * width)
    numbers = np.concatenate([runs[:3], runs[3:] - runs[1:-2]])
    return "".join(map(_characters, numbers.tolist()))


def _characters(number: int) -> str:
    """In two's complement, with as few characters as hold its sign."""
    count = max(number, ~number).bit_length() // BITS + 1
    digits = [(number >> (BITS * place)) % 2**BITS for place in range(count)]
    codes = [digit + 2**BITS for digit in digits[:-1]] + digits[-1:]
    return "".join(chr(FIRST_CHARACTER + code) for code in codes)
