"""Where a glTF file's nodes stand, at rest and through an animation."""

import numpy as np

from nerfdrive_plugin.assets.files.gltf.document import Document, Json
from nerfdrive_plugin.geometry.poses import rotation_from_quaternion

AT_REST = {"translation": (0.0, 0.0, 0.0), "rotation": (0.0, 0.0, 0.0, 1.0), "scale": (1.0, 1.0, 1.0)}
Channels = dict[tuple[int, str], np.ndarray]
"""(N, width) at N moments, by the node and what changes of it."""


def parents_of(document: Document) -> dict[int, int | None]:
    """Of every node. A parent stands before its children."""
    nodes = document.tree.get("nodes", [])
    children = [child for node in nodes for child in node.get("children", [])]
    order = sorted(set(range(len(nodes))) - set(children))
    parents: dict[int, int | None] = dict.fromkeys(order)
    for index in order:
        for child in document.item("nodes", index).get("children", []):
            if child in parents:
                raise ValueError(f"its node {child} has two parents")
            parents[child] = index
            order.append(child)
    if len(parents) < len(nodes):
        raise ValueError("its nodes form a loop")
    return parents


def shown_nodes(document: Document) -> list[int]:
    """Those of its default scene, or all if it has no scene."""
    parents = parents_of(document)
    if not document.tree.get("scenes"):
        return list(parents)
    shown = set(document.item("scenes", document.tree.get("scene", 0)).get("nodes", []))
    for index, parent in parents.items():
        if parent in shown:
            shown.add(index)
    return sorted(shown)


def placed_nodes(document: Document, channels: Channels, count: int) -> np.ndarray:
    """(nodes, count, 4, 4) file_from_node."""
    placed = np.empty((len(document.tree.get("nodes", [])), count, 4, 4))
    for index, parent in parents_of(document).items():
        node = document.item("nodes", index)
        if "matrix" in node:
            placed[index] = np.reshape(node["matrix"], (4, 4)).T
        else:
            translation, rotation, scale = (
                np.array(channels.get((index, name), node.get(name, default)), float)
                for name, default in AT_REST.items()
            )
            placed[index] = np.eye(4)
            placed[index, :, :3, :3] = rotation_from_quaternion(np.roll(rotation, 1, axis=-1)) * scale[..., None, :]
            placed[index, :, :3, 3] = translation
        if parent is not None:
            placed[index] = placed[parent] @ placed[index]
    return placed


def span_of(document: Document, animation: Json) -> tuple[float, float]:
    """Its first and its last second."""
    times = np.concatenate([document.numbers(sampler["input"]) for sampler in animation["samplers"]])
    return float(times.min()), float(times.max())


def channels_at(document: Document, animation: Json, times: np.ndarray) -> Channels:
    channels = {}
    for channel in animation["channels"]:
        target = channel["target"]
        if "node" in target:
            sampler = animation["samplers"][channel["sampler"]]
            channels[target["node"], target["path"]] = _sampled(document, sampler, times, target["path"] == "rotation")
    return channels


def _sampled(document: Document, sampler: Json, times: np.ndarray, is_rotation: bool) -> np.ndarray:
    keys = document.numbers(sampler["input"])[:, 0].astype(float)
    values = document.numbers(sampler["output"]).astype(float).reshape(len(keys), -1)
    before = (np.searchsorted(keys, times, side="right") - 1).clip(min=0)
    after = (before + 1).clip(max=len(keys) - 1)
    seconds = (keys[after] - keys[before])[:, None]
    t = ((times - keys[before])[:, None] / np.maximum(seconds, 1e-9)).clip(0, 1)
    interpolation = sampler.get("interpolation", "LINEAR")
    if interpolation == "STEP":
        return values[before]
    if interpolation == "CUBICSPLINE":
        arriving, points, leaving = np.split(values, 3, axis=1)
        eased = t**2 * (3 - 2 * t)
        slopes = t * (1 - t) ** 2 * leaving[before] - t**2 * (1 - t) * arriving[after]
        return (1 - eased) * points[before] + eased * points[after] + seconds * slopes
    start = values[before]
    end = values[after]
    if not is_rotation:
        return start + t * (end - start)
    cosine = (start * end).sum(axis=1, keepdims=True)
    angle = np.arccos(np.abs(cosine).clip(max=1 - 1e-9))
    return (np.sin((1 - t) * angle) * start + np.sin(t * angle) * np.where(cosine < 0, -end, end)) / np.sin(angle)
