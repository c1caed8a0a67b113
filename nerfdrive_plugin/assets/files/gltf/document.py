"""A glTF file's JSON, and the numbers and pictures that it points to."""

import base64
import io
import json
import struct
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import DracoPy
import numpy as np
from PIL import Image

from nerfdrive_plugin.drive.limits import MAX_TEXT_BYTES, check_file_size, check_image_size
from nerfdrive_plugin.support.messages import NerfdriveError

Json = dict[str, Any]
DRACO = "KHR_draco_mesh_compression"
READ_EXTENSIONS = {DRACO, "KHR_mesh_quantization", "KHR_texture_transform", "EXT_texture_webp", "KHR_lights_punctual"}
"""And every KHR_materials_*, since a material is sound without the finer ones. A model's own lights stay off."""
COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
MAX_ELEMENTS = 15_000_000
"""Of one accessor: the corners of five million triangles."""
MAX_TEXTURE_SIDE_PX = 1024
"""A larger texture is scaled down. An actor seldom fills more of a picture."""


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        text, self._binary = _chunks(memoryview(path.read_bytes()))
        self.tree: Json = json.loads(bytes(text))
        self._buffers: dict[int, memoryview] = {}
        self._images: dict[int, np.ndarray] = {}
        if not str(self.tree["asset"]["version"]).startswith("2."):
            raise NerfdriveError(path, "it is not of glTF's version 2", "Export it as glTF 2.0.")
        required = self.tree.get("extensionsRequired", [])
        if unread := [name for name in required if name not in READ_EXTENSIONS and "KHR_materials_" not in name]:
            remedy = "Export it without. Meshes may be plain or Draco, and textures PNG, JPEG or WebP."
            raise NerfdriveError(path, f"it needs {', '.join(unread)}, which nerfdrive does not read", remedy)

    def item(self, kind: str, index: int) -> Json:
        if not 0 <= index < len(self.tree.get(kind, [])):
            raise ValueError(f"it names number {index} of its {kind}, which it lacks")
        return self.tree[kind][index]

    def numbers(self, index: int) -> np.ndarray:
        """(count, width) of an accessor. Normalised integers become fractions."""
        accessor = self.item("accessors", index)
        shape = accessor["count"], WIDTHS[accessor["type"]]
        component = accessor["componentType"]
        if shape[0] > MAX_ELEMENTS:
            raise ValueError(f"an accessor has {shape[0]:,} elements, and the limit is {MAX_ELEMENTS:,}")
        if "bufferView" in accessor:
            values = self._array(accessor, component, shape)
        else:
            values = np.zeros(shape, COMPONENTS[component])
        if sparse := accessor.get("sparse"):
            rows = self._array(sparse["indices"], sparse["indices"]["componentType"], (sparse["count"], 1))
            values[rows[:, 0]] = self._array(sparse["values"], component, (sparse["count"], shape[1]))
        return _as_meant(values, accessor)

    def geometry(self, primitive: Json) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Its attributes by name, and its indices (N,)."""
        named = primitive["attributes"]
        draco = primitive.get("extensions", {}).get(DRACO)
        if draco is None:
            attributes = {name: self.numbers(index) for name, index in named.items()}
            if "indices" in primitive:
                return attributes, self.numbers(primitive["indices"])[:, 0]
            return attributes, np.arange(len(attributes["POSITION"]))
        decoded = DracoPy.decode(bytes(self._view(draco["bufferView"])))
        attributes = {name: self.numbers(index) for name, index in named.items() if name not in draco["attributes"]}
        for name, unique_id in draco["attributes"].items():
            values = decoded.get_attribute_by_unique_id(unique_id)["data"]
            attributes[name] = _as_meant(values, self.item("accessors", named[name]))
        return attributes, np.ravel(decoded.faces)

    def image(self, index: int) -> np.ndarray:
        """(H, W, 4) uint8."""
        if index not in self._images:
            image = self.item("images", index)
            content = self._named(image["uri"]) if "uri" in image else self._view(image["bufferView"])
            try:
                picture = Image.open(io.BytesIO(content), formats=("PNG", "JPEG", "WEBP"))
                check_image_size(self.path, *picture.size)
                pixels = picture.convert("RGBA")
            except OSError:
                raise ValueError(f"its image {index} is not a whole PNG, JPEG or WebP") from None
            size = [min(side, MAX_TEXTURE_SIDE_PX) for side in pixels.size]
            # Band by band, or Pillow would blacken what has no alpha, which an opaque material shows.
            bands = [np.asarray(band.resize(size, Image.Resampling.BOX)) for band in pixels.split()]
            self._images[index] = np.stack(bands, axis=2)
        return self._images[index]

    def _array(self, source: Json, component: int, shape: tuple[int, int]) -> np.ndarray:
        dtype = np.dtype(COMPONENTS[component])
        stride = self.item("bufferViews", source["bufferView"]).get("byteStride") or dtype.itemsize * shape[1]
        content = self._view(source["bufferView"])
        offset = source.get("byteOffset", 0)
        if min(offset, stride) < 0 or offset + stride * (shape[0] - 1) + dtype.itemsize * shape[1] > len(content):
            raise ValueError("an accessor reaches past its data")
        return np.ndarray(shape, dtype, content, offset, (stride, dtype.itemsize)).copy()

    def _view(self, index: int) -> memoryview:
        view = self.item("bufferViews", index)
        if view["buffer"] not in self._buffers:
            buffer = self.item("buffers", view["buffer"])
            self._buffers[view["buffer"]] = self._named(buffer["uri"]) if "uri" in buffer else self._binary
        content = self._buffers[view["buffer"]][view.get("byteOffset", 0) :][: view["byteLength"]]
        if len(content) < view["byteLength"]:
            raise ValueError("its data is cut short")
        return content

    def _named(self, uri: str) -> memoryview:
        """A model may come from anyone, so it gets to read nothing but its own folder."""
        if uri.startswith("data:"):
            return memoryview(base64.b64decode(uri.partition(",")[2]))
        folder = self.path.parent.resolve()
        path = (folder / unquote(uri).replace("\\", "/")).resolve()
        if urlsplit(uri).scheme or not path.is_relative_to(folder):
            remedy = "Put that file beside the model and name it so, or export one .glb that holds everything."
            raise NerfdriveError(self.path, f"it names {uri[:120]}, which is outside its folder", remedy)
        if not path.is_file():
            raise NerfdriveError(self.path, f"it needs {uri[:120]}, which is missing", "Put that beside the model.")
        check_file_size(path, path.stat().st_size)
        return memoryview(path.read_bytes())


def _chunks(content: memoryview) -> tuple[memoryview, memoryview]:
    """The JSON, and the binary buffer of a .glb."""
    if content[:4] != b"glTF":
        if not bytes(content[:64]).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            raise ValueError("it does not start as glTF does")
        return content, content[:0]
    total, length = struct.unpack_from("<II", content, 8)
    if total > len(content):
        raise ValueError("it is cut short")
    if length > MAX_TEXT_BYTES:
        raise ValueError(f"its JSON has over {MAX_TEXT_BYTES >> 20} MiB")
    return content[20 : 20 + length], content[28 + length :]


def _as_meant(values: np.ndarray, accessor: Json) -> np.ndarray:
    if accessor.get("normalized") and values.dtype.kind in "iu":
        return np.maximum(values / np.float32(np.iinfo(values.dtype).max), -1)
    if not np.isfinite(values).all():
        raise ValueError("some of its numbers are not finite")
    return values
