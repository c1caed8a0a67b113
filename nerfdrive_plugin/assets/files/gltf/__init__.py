"""glTF 2.0: its container, materials, nodes and meshes."""
