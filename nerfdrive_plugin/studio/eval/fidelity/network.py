"""Calling a user's network, so that any fault of it is one error."""

import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.studio.eval.fidelity.answers import Answer, Boxes, Kind, answer_from, kind_of
from nerfdrive_plugin.support.messages import NerfdriveError, say
from nerfdrive_plugin.survey.tracking.detector import Detector


class Network:
    def __init__(self, name: str, function: Callable[..., Any], kind: Kind | None = None) -> None:
        """A class is made once, and its instance is called. Without `kind`, the first answer settles that."""
        self.name = name
        self.kind = kind
        self._function = self._guarded("as it was made", function) if isinstance(function, type) else function
        self._shapes: dict[tuple[int, ...], tuple[int, ...]] = {}
        """A mask's or a vector's, by the picture's."""

    @classmethod
    def from_detector(cls, name: str) -> "Network":
        detector = Detector(name)
        return cls(name, lambda image: [(found.kind, found.corners) for found in detector(image)], "boxes")

    def __call__(self, image: np.ndarray, which: str) -> Answer:
        """`which` names the picture in an error."""
        with torch.no_grad():
            value = self._guarded(f"on {which}", self._function, image.copy())
        try:
            return self._read(value, image.shape)
        except ValueError as error:
            cause = f"its answer for {which} cannot be used: {error}"
            raise NerfdriveError(self.name, cause, "docs/fidelity.md lists what it may return.") from None

    def _read(self, value: Any, image_shape: tuple[int, ...]) -> Answer:
        if self.kind is None:
            self.kind, reason = kind_of(value)
            say(f"Reading the answers as with --returns {self.kind}, going by the first: {reason}.")
        answer = answer_from(value, self.kind)
        if not isinstance(answer, Boxes):
            before = self._shapes.setdefault(image_shape, answer.shape)
            if answer.shape != before:
                raise ValueError(f"its shape is {answer.shape}, and was {before} before")
        return answer

    def _guarded(self, when: str, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            _, *its_own = traceback.extract_tb(error.__traceback__)
            calls = [f"{frame.filename}, line {frame.lineno}, in {frame.name}" for frame in its_own]
            cause = f"it failed {when} ({type(error).__name__}: {' '.join(str(error).split()):.300})"
            remedy = "It must take one picture: RGB, uint8, of shape (height, width, 3)."
            raise NerfdriveError(self.name, cause, remedy, calls) from None
