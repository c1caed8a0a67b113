"""A policy's answer as plain numbers."""

from typing import Any

import numpy as np


def array_from(answer: Any) -> np.ndarray:
    """From numbers, an array or a torch tensor. Raises ValueError for anything else."""
    try:
        if answer is None:  # numpy would make it NaN.
            raise TypeError
        return np.asarray(answer.detach().cpu().double() if hasattr(answer, "detach") else answer, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"an action must be numbers, and this is {answer!r:.80}") from None
