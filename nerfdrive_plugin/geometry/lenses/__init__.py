"""Lens models: from a direction in the camera's OpenCV axes to a pixel, and back. One module for each."""

from nerfdrive_plugin.geometry.lenses.fisheye import FisheyeLens
from nerfdrive_plugin.geometry.lenses.mei import MeiLens
from nerfdrive_plugin.geometry.lenses.opencv import OpenCvLens
from nerfdrive_plugin.geometry.lenses.protocol import Lens

__all__ = ["LENSES", "FisheyeLens", "Lens", "MeiLens", "OpenCvLens"]

LENSES: dict[str, type] = {kind.model: kind for kind in (OpenCvLens, MeiLens, FisheyeLens)}
