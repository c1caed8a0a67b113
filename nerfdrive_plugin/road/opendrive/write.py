"""The lane map as an OpenDRIVE file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.writing.elements import document_of
from nerfdrive_plugin.road.opendrive.writing.network import network_of
from nerfdrive_plugin.road.opendrive.writing.records import Network
from nerfdrive_plugin.road.opendrive.writing.rows import parted_neighbours, ribbon_of, rows_of
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError, say, some_of

MIN_LANE_M = 0.01
"""A shorter lane has no direction that a road could take."""
NOTED_STRAY_M = 0.1
"""The user is told if a centre line had to move further: more than a line of paint is wide."""


def write_opendrive(path: Path, lanes: Sequence[Lane], name: str, ecef_from_drive: np.ndarray) -> None:
    """In the drive frame, with a georeference if the drive lies on the Earth. The file is whole or absent."""
    if not lanes:
        raise NerfdriveError(path, "the scene has no lanes", "Export a drive in which the car moves.")
    if pointlike := [index for index, lane in enumerate(lanes) if not ribbon_of(lane).length >= MIN_LANE_M]:
        cause = f"these lanes have no length: {some_of(pointlike)}"
        raise NerfdriveError(path, cause, "Give a map of your own with --map.")
    rows = rows_of(lanes)
    network = network_of(lanes, rows)
    write_bytes(path, document_of(network, name, ecef_from_drive).toprettyxml(indent=" ", encoding="UTF-8"))
    if parted := parted_neighbours(lanes, rows):
        say(f"{path}: these lanes cannot share a road with a neighbour, and lose it: {some_of(parted)}.", aside=True)
    _tell_of_moved_lanes(path, network)


def _tell_of_moved_lanes(path: Path, network: Network) -> None:
    strays = np.array([road.shape.strayed for road in network.roads])
    moved = np.flatnonzero(strays > NOTED_STRAY_M).tolist()
    if moved:
        what = f"lanes were moved by up to {strays.max():.2f} m to meet each other"
        say(f"{path}: {what}, in these roads: {some_of(moved)}.", aside=True)
