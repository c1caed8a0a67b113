"""glTF files, written straight from the specification."""

import base64
import io
import json
import struct

import numpy as np
import trimesh
from PIL import Image

COMPONENTS = {"int8": 5120, "uint8": 5121, "int16": 5122, "uint16": 5123, "uint32": 5125, "float32": 5126}
TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


def box(size, centre=(0, 0, 0)):
    return trimesh.creation.box(size).apply_translation(centre)


def sheet(side, height=0.0):
    corners = [[x * side / 2, height, z * side / 2] for x in (-1, 1) for z in (-1, 1)]
    return trimesh.Trimesh(corners, [[0, 1, 2], [2, 1, 3]], process=False)


def png(pixels):
    content = io.BytesIO()
    Image.fromarray(np.uint8(pixels)).save(content, "PNG")
    return content.getvalue()


def as_uri(content):
    return "data:application/octet-stream;base64," + base64.b64encode(content).decode()


class Gltf:
    def __init__(self, **tree):
        self.tree = {"asset": {"version": "2.0"}, **tree}
        self.binary = b""

    def add(self, kind, **item):
        self.tree.setdefault(kind, []).append(item)
        return len(self.tree[kind]) - 1

    def view(self, content, **more):
        start = len(self.binary)
        self.binary += content + b"\0" * (-len(content) % 4)
        return self.add("bufferViews", buffer=0, byteOffset=start, byteLength=len(content), **more)

    def accessor(self, values, dtype="float32", **more):
        values = np.array(values, dtype).reshape(len(values), -1)
        form = {"componentType": COMPONENTS[dtype], "count": len(values), "type": TYPES[values.shape[1]]}
        return self.add("accessors", bufferView=self.view(values.tobytes()), **form, **more)

    def texture(self, pixels, **sampler):
        source = self.add("images", bufferView=self.view(png(pixels)), mimeType="image/png")
        return {"index": self.add("textures", source=source, sampler=self.add("samplers", **sampler))}

    def mesh(self, shape, material=None, **attributes):
        """Further attributes are accessors."""
        primitive = {"attributes": {"POSITION": self.accessor(shape.vertices), **attributes}}
        primitive["indices"] = self.accessor(shape.faces.ravel(), "uint32")
        if material is not None:
            primitive["material"] = self.add("materials", **material)
        return self.add("meshes", primitives=[primitive])

    def node(self, shape, material=None, **attributes):
        return self.add("nodes", mesh=self.mesh(shape, material, **attributes))

    def animate(self, name, times, channels, interpolation="LINEAR"):
        """`channels` are rows of a node, a path and the values."""
        samplers = [
            {"input": self.accessor(times), "output": self.accessor(values), "interpolation": interpolation}
            for _, _, values in channels
        ]
        targets = [{"sampler": i, "target": {"node": node, "path": path}} for i, (node, path, _) in enumerate(channels)]
        self.add("animations", name=name, samplers=samplers, channels=targets)

    def write(self, path):
        buffer = {"byteLength": len(self.binary)}
        if path.suffix == ".gltf":
            (path.parent / "the data.bin").write_bytes(self.binary)
            path.write_text(json.dumps(self.tree | {"buffers": [buffer | {"uri": "the%20data.bin"}]}))
            return path
        text = json.dumps(self.tree | {"buffers": [buffer]}).encode()
        text += b" " * (-len(text) % 4)
        chunks = struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(self.binary), b"BIN\0")
        path.write_bytes(struct.pack("<4sII", b"glTF", 2, 12 + len(chunks) + len(self.binary)) + chunks + self.binary)
        return path
