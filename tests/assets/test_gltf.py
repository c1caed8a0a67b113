"""Reading glTF, against closed forms and trimesh."""

import DracoPy
import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from nerfdrive_plugin import NerfdriveError
from nerfdrive_plugin.assets.files import meshes
from nerfdrive_plugin.assets.files.fitting import Fit
from nerfdrive_plugin.assets.files.gltf import nodes
from nerfdrive_plugin.assets.files.gltf.document import Document
from nerfdrive_plugin.assets.files.read import read_model
from nerfdrive_plugin.assets.mesh import Motion
from tests.assets.gltf import Gltf, as_uri, box, png, sheet

CAR = (1.8, 1.4, 4.2)
"""Its width, height and length, along glTF's x, y and z."""
RED, GREEN = [255, 0, 0, 255], [0, 255, 0, 255]


@pytest.fixture
def read(tmp_path):
    def read(model, name="a.glb", **fit):
        notes = []
        figure, size = meshes.read_figure(model.write(tmp_path / name), Fit(**fit), notes)
        return figure, size, " ".join(notes)

    return read


def at_rest(figure):
    return figure.posed(Motion())


def car(material=None, **tree):
    model = Gltf(**tree)
    model.node(box(CAR), material)
    return model


def same_points(ours, theirs, within=1e-4):
    return max(KDTree(ours).query(theirs)[0].max(), KDTree(theirs).query(ours)[0].max()) < within


@pytest.mark.parametrize("name", ["a.glb", "a.gltf"])
def test_nested_and_mirrored_nodes_stand_where_trimesh_puts_them(read, tmp_path, name):
    model = Gltf(scenes=[{"nodes": [2]}])
    ball = trimesh.creation.icosphere(1)
    mesh = model.mesh(ball, NORMAL=model.accessor(ball.vertices))
    turn = Rotation.from_euler("xy", [20, 35], degrees=True).as_quat().tolist()
    model.add("nodes", mesh=mesh, scale=[-1, 0.5, 2], translation=[0, 1, 0])
    model.add("nodes", children=[0], rotation=turn, translation=[3, 0, 0])
    model.add("nodes", children=[1], matrix=trimesh.transformations.rotation_matrix(-0.4, [0, 1, 0]).T.ravel().tolist())
    model.add("nodes", mesh=mesh, translation=[9, 9, 9])  # It is in no scene.
    mesh = at_rest(read(model, name)[0])
    theirs = trimesh.load_scene(model.write(tmp_path / "b.glb")).to_mesh()
    assert same_points(mesh.vertices, (theirs.vertices - theirs.bounds.mean(axis=0))[:, [2, 0, 1]])
    ours = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    assert ours.volume > 0 and (ours.vertex_normals * mesh.normals).sum(axis=1).min() > 0.95


def test_draco_is_decoded(read):
    shape = box(CAR)
    content = DracoPy.encode(shape.vertices, shape.faces, quantization_bits=14)
    model = Gltf(extensionsRequired=["KHR_draco_mesh_compression"])
    draco = {"KHR_draco_mesh_compression": {"bufferView": model.view(content), "attributes": {"POSITION": 0}}}
    position = model.add("accessors", componentType=5126, count=8, type="VEC3")
    model.add(
        "nodes", mesh=model.add("meshes", primitives=[{"attributes": {"POSITION": position}, "extensions": draco}])
    )
    mesh = at_rest(read(model)[0])
    assert trimesh.Trimesh(mesh.vertices, mesh.faces).volume == pytest.approx(np.prod(CAR), rel=0.01)


def test_quantised_interleaved_and_sparse_numbers(read):
    model = Gltf(extensionsRequired=["KHR_mesh_quantization"])
    padded = np.int16([[0, 0, 0, 7], [32767, 0, 0, 7], [0, 32767, 0, 7], [32767, 32767, 0, 7]])
    sparse = {"count": 1, "indices": {"bufferView": model.view(b"\3"), "componentType": 5121}}
    sparse["values"] = {"bufferView": model.view(np.int16([32767, 32767, -32768]).tobytes())}
    form = {"componentType": 5122, "normalized": True, "count": 4, "type": "VEC3", "sparse": sparse}
    position = model.add("accessors", bufferView=model.view(padded.tobytes(), byteStride=8), **form)
    strip = model.add("meshes", primitives=[{"attributes": {"POSITION": position}, "mode": 5}])
    model.add("nodes", mesh=strip, scale=[1, 2, 3])
    figure, size, _ = read(model)
    assert np.allclose(size, [3, 1, 2]) and (at_rest(figure).normals[:, 0] > 0).all()


@pytest.mark.parametrize(
    ("material", "wanted"),
    [
        ({"pbrMetallicRoughness": {"metallicFactor": 1, "roughnessFactor": 0.2}}, {"metallic": 1, "roughness": 0.2}),
        ({"pbrMetallicRoughness": {"baseColorFactor": [0, 0.2, 0.3, 0.4]}}, {"colour": (0, 0.2, 0.3), "opacity": 1}),
        ({"pbrMetallicRoughness": {"baseColorFactor": [1, 1, 1, 0.4]}, "alphaMode": "BLEND"}, {"opacity": 0.4}),
        ({"alphaMode": "MASK", "alphaCutoff": 0.3}, {"cutoff": 0.3}),
        ({"clearcoat": {"clearcoatFactor": 0.8}}, {"clearcoat": 0.8}),
        ({"transmission": {"transmissionFactor": 1}, "pbrMetallicRoughness": {"metallicFactor": 0}}, {"opacity": 0}),
        ({"emissive_strength": {"emissiveStrength": 4}, "emissiveFactor": [1, 0.5, 0]}, {"emission": (4, 2, 0)}),
        (
            {"pbrSpecularGlossiness": {"diffuseFactor": [0, 0, 0, 1], "specularFactor": [1, 0.8, 0.3]}},
            {"metallic": 1, "roughness": 0, "colour": (1, 0.8, 0.3)},
        ),
        (
            {"pbrSpecularGlossiness": {"specularFactor": [0.04] * 3, "glossinessFactor": 0.3}},
            {"metallic": 0, "roughness": 0.7, "colour": (1, 1, 1)},
        ),
    ],
)  # fmt: skip
def test_a_material_keeps_what_it_is_made_of(read, material, wanted):
    core = ("pbrMetallicRoughness", "alphaMode", "alphaCutoff", "emissiveFactor")
    extensions = {f"KHR_materials_{name}": value for name, value in material.items() if name not in core}
    given = {name: value for name, value in material.items() if name in core} | {"extensions": extensions}
    (ours,) = at_rest(read(car(given, extensionsRequired=list(extensions)))[0]).materials
    for name, value in wanted.items():
        assert getattr(ours, name) == pytest.approx(value, abs=1e-4)


def test_maps_of_metal_and_emission_vary_from_triangle_to_triangle(read):
    model = Gltf()
    shape = trimesh.util.concatenate([box((1, 1, 1), (0, 0, -1)), box((1, 1, 1), (0, 0, 1))])
    material = {"pbrMetallicRoughness": {"metallicRoughnessTexture": model.texture([[[0, 255, 0], [0, 51, 255]]])}}
    material |= {"emissiveTexture": model.texture([[RED, [0, 0, 0, 255]]]), "emissiveFactor": [1, 1, 1]}
    model.node(shape, material, TEXCOORD_0=model.accessor([[0.25, 0.5]] * 8 + [[0.75, 0.5]] * 8))
    mesh = at_rest(read(model)[0])
    for face, index in zip(mesh.faces, mesh.material_of_face):
        one = mesh.materials[index]
        wanted = (1, 0.2, 0) if mesh.vertices[face[0], 0] > 0 else (0, 1, 1)
        assert (one.metallic, one.roughness, one.emission[0]) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("u", "wrap", "change", "wanted"),
    [
        (1.25, 10497, {}, RED),
        (1.25, 33071, {}, GREEN),
        (-4.25, 33071, {}, RED),
        (1.25, 33648, {}, GREEN),
        (0.1, 10497, {"scale": [3, 1], "offset": [0.3, 0]}, GREEN),
        (0.1, 10497, {"rotation": np.pi / 2}, GREEN),  # It reads at v, which is 0.7.
    ],
)
def test_a_texture_is_read_where_its_sampler_and_transform_say(read, u, wrap, change, wanted):
    model = Gltf()
    texture = model.texture([[RED, GREEN]], wrapS=wrap) | {"extensions": {"KHR_texture_transform": change}}
    material = {"pbrMetallicRoughness": {"baseColorTexture": texture}}
    model.node(box(CAR), material, TEXCOORD_0=model.accessor([[u, 0.7]] * 8))
    mesh = at_rest(read(model)[0])
    pixels = mesh.materials[0].texture
    column, row = (mesh.uv[0] % 1 * pixels.shape[1::-1]).astype(int)
    assert pixels[row, column].tolist() == wanted


def textured(uri):
    material = {"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}
    return car(material, images=[{"uri": uri}], textures=[{"source": 0}])


def test_a_texture_comes_from_the_models_folder_and_from_nowhere_else(read, tmp_path):
    (tmp_path / "model" / "maps").mkdir(parents=True)
    for path in ("model/maps/a b.png", "private.png"):
        (tmp_path / path).write_bytes(png([[[9, 8, 7, 0]]]))
    (tmp_path / "model" / "link.png").symlink_to(tmp_path / "private.png")
    for uri in ("maps/a%20b.png", as_uri(png([[[9, 8, 7, 0]]]))):
        assert at_rest(read(textured(uri), "model/a.glb")[0]).materials[0].texture.tolist() == [[[9, 8, 7, 255]]]
    private = tmp_path / "private.png"
    for uri in ("../private.png", "%2E%2E/private.png", str(private), private.as_uri(), "link.png"):
        with pytest.raises(NerfdriveError, match="outside its folder"):
            read(textured(uri), "model/a.glb")
    with pytest.raises(NerfdriveError, match=r"needs gone\.png"):
        read(textured("gone.png"))


@pytest.mark.parametrize(
    "floor", [{"alphaMode": "BLEND", "pbrMetallicRoughness": {"baseColorFactor": [0, 0, 0, 0.5]}}, {}]
)
def test_a_sheet_beneath_a_car_is_not_in_its_box(read, floor):
    model = car()
    model.node(sheet(8, -0.71), floor)
    figure, size, notes = read(model)
    assert np.allclose(size, [4.2, 1.8, 1.4]) and "sheet" in notes
    assert trimesh.Trimesh(at_rest(figure).vertices, at_rest(figure).faces).is_watertight


@pytest.mark.parametrize("ahead", [1, -1])
def test_a_car_that_faces_along_x_is_turned_with_its_bonnet_ahead(read, ahead):
    model = Gltf()
    model.node(box((4.2, 0.8, 1.8)))
    model.node(box((2.0, 0.6, 1.6), (-0.6 * ahead, 0.7, 0)))
    figure, size, notes = read(model)
    x, _, z = at_rest(figure).vertices.T
    assert np.allclose(size, [4.2, 1.8, 1.4]) and x[z > 0.6].mean() == pytest.approx(-0.6)
    assert ("+x" if ahead > 0 else "-x") in notes
    figure, size, notes = read(model, facing="-x" if ahead > 0 else "+x", length=8.4)
    x, _, z = at_rest(figure).vertices.T
    assert np.allclose(size, [8.4, 3.6, 2.8]) and x[z > 1.2].mean() == pytest.approx(1.2) and not notes


def test_a_barrier_stays_across_the_road_and_centimetres_need_a_size(read):
    model = Gltf()
    model.node(box((300, 100, 40)))
    with pytest.raises(NerfdriveError, match="300 m long"):
        read(model)
    _, size, notes = read(model, height=1.0)
    assert np.allclose(size, [0.4, 3, 1]) and "wider than it is long" in notes
    assert np.allclose(read(model, height=0.4, up="+z")[1], [3, 1, 0.4])


def test_wheels_roll_without_slipping_and_tell_the_facing(read):
    model = Gltf()
    model.node(box((1, 0.5, 1), (0, 0.2, 0)))
    wheel = model.node(trimesh.creation.cylinder(0.4, 1.2, sections=48))
    turns = Rotation.from_euler("z", [[0], [120], [240], [360]], degrees=True).as_quat()
    model.animate("", [0, 1, 2, 3], [(wheel, "rotation", turns)])
    figure, _, notes = read(model)
    rest = at_rest(figure).vertices
    rolled = figure.posed(Motion(distance=0.4 * np.pi / 2)).vertices
    lowest = rest[:, 2].argmin()
    assert np.allclose(rolled[lowest] - rest[lowest], [-0.4, 0, 0.4], atol=0.01) and "-x" in notes


def walker(carried):
    """Two legs, whose planted foot goes back at 1.2 m/s. They are in centimetres until the skin is applied."""
    model = Gltf()
    legs = trimesh.util.concatenate([box((10, 100, 10), (x, 50, 0)) for x in (-10, 10)])
    top = legs.vertices[:, 1:2] > 50
    joints = np.column_stack([np.repeat([1, 2], 8), np.zeros((16, 3))])
    skinning = {"JOINTS_0": model.accessor(joints, "uint8")}
    skinning["WEIGHTS_0"] = model.accessor(np.where(top, [1, 254, 0, 0], [255, 0, 0, 0]), "uint8", normalized=True)
    model.add("nodes", mesh=model.mesh(legs, **skinning), skin=0, translation=[50, 0, 0])
    hip = model.add("nodes", children=[2, 3], scale=[0.01] * 3)
    feet = [model.add("nodes", translation=[x, 0, 0]) for x in (-10, 10)]
    binds = [trimesh.transformations.translation_matrix([x, 0, 0]).T.ravel() for x in (0, 10, -10)]
    model.add("skins", joints=[hip, *feet], inverseBindMatrices=model.accessor(binds))
    step = np.array([[0, 0, 30], [0, 0, 0], [0, 0, -30], [0, 15, 0]])
    channels = [(feet[0], "translation", step[[0, 1, 2, 3, 0]] - [10, 0, 0])]
    channels += [(feet[1], "translation", step[[2, 3, 0, 1, 2]] + [10, 0, 0])]
    model.animate("Death", [0, 1], [(hip, "translation", [[0, 0, 0], [0, -5, 0]])])
    times = np.linspace(0, 1, 5)
    model.animate("Walk", times, [*channels, (hip, "translation", np.outer(times, [0, 0, carried]))])
    return model


@pytest.mark.parametrize("carried", [0.0, 1.2])
def test_a_skinned_walker_keeps_its_planted_foot_still_and_stands_with_feet_together(read, carried):
    figure, size, _ = read(walker(carried))
    assert np.allclose(size, [0.7, 0.3, 1.0], atol=0.02)
    places = []
    for distance in 12 + np.linspace(0.05, 0.55, 5):
        vertices = figure.posed(Motion(time=7.0, distance=distance, speed=2.0)).vertices
        places.append(distance + vertices[vertices[:, 2] < 0.005 - size[2] / 2, 0].mean())
    assert np.ptp(places) < 0.01
    assert np.ptp(figure.posed(Motion(distance=12.0)).vertices[:, 0]) < 0.12


def test_an_idle_clip_plays_morph_targets_by_the_clock(read):
    model = car()
    taller = model.accessor(box(CAR).vertices * [0, 1, 0])
    model.tree["meshes"][0]["primitives"][0]["targets"] = [{"POSITION": taller}]
    model.animate("Idle", [0, 2], [(0, "weights", [0, 1])])
    assert np.ptp(read(model)[0].posed(Motion(time=2.5)).vertices[:, 2]) == pytest.approx(1.25 * 1.4)


def test_steps_and_splines_are_interpolated_as_they_say(tmp_path):
    model = car()
    model.animate("", [1, 3], [(0, "translation", [[1] * 3, [27] * 3])], "STEP")
    cube = np.outer([3, 1, 3, 27, 27, 27], np.ones(3))  # The slope, the value and the slope of t^3.
    model.animate("", [1, 3], [(0, "translation", cube)], "CUBICSPLINE")
    document = Document(model.write(tmp_path / "a.glb"))
    times = np.array([0, 1.5, 2.5, 4])
    steps, spline = (nodes.channels_at(document, one, times)[0, "translation"] for one in model.tree["animations"])
    assert np.allclose(steps[:, 0], [1, 1, 1, 27]) and np.allclose(spline[:, 0], times.clip(1, 3) ** 3)


def test_a_heavy_mesh_gets_light_and_keeps_its_shape_its_seams_and_its_small_parts(read, monkeypatch):
    monkeypatch.setattr(meshes, "MAX_TRIANGLES", 1500)
    model = Gltf()
    ball = trimesh.creation.icosphere(5)
    halves = [ball.submesh([np.flatnonzero((ball.triangles_center[:, 0] > 0) == side)])[0] for side in (False, True)]
    points = np.vstack([half.vertices for half in halves])
    uv = 0.2 * points[:, 1:] + np.repeat([[0.25], [0.75]], [len(half.vertices) for half in halves], axis=0)
    paint = {"pbrMetallicRoughness": {"baseColorTexture": model.texture([[RED, GREEN]])}}
    model.node(trimesh.util.concatenate(halves), paint, NORMAL=model.accessor(points), TEXCOORD_0=model.accessor(uv))
    lacquer = {"alphaMode": "BLEND", "pbrMetallicRoughness": {"baseColorFactor": [1, 1, 1, 0.1]}}
    model.node(ball.copy().apply_scale(1.0005), lacquer, NORMAL=model.accessor(ball.vertices))
    model.node(sheet(0.4, 1.0))
    mesh = at_rest(read(model)[0])

    assert 1200 < len(mesh.faces) <= 1500
    assert [(one.opacity, one.clearcoat) for one in mesh.materials] == [(1, 1), (1, 0)]
    ours, plate = (trimesh.Trimesh(mesh.vertices, mesh.faces[mesh.material_of_face == i]) for i in (0, 1))
    assert ours.is_watertight and np.linalg.norm(ours.triangles_center, axis=1).min() > 0.985
    assert plate.area == pytest.approx(0.16)
    corners = mesh.faces[mesh.material_of_face == 0]
    offsets = mesh.uv[corners] - 0.2 * mesh.vertices[corners][..., [2, 0]]
    assert np.ptp(offsets, axis=(1, 2)).max() < 0.01


def changed(kind, **change):
    model = car({})
    model.tree[kind][0] |= change
    return model


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (car(extensionsRequired=["KHR_texture_basisu"]), "needs KHR_texture_basisu"),
        (Gltf(nodes=[{}]), "no triangle that would show"),
        (car({"alphaMode": "BLEND", "pbrMetallicRoughness": {"baseColorFactor": [1, 1, 1, 0]}}), "no triangle"),
        (changed("nodes", scale=[0, 0, 0]), "no triangle"),
        (changed("nodes", children=[0]), "loop"),
        (changed("nodes", mesh=3), "number 3 of its meshes"),
        (changed("nodes", translation=[0, float("nan"), 0]), "not finite"),
        (changed("accessors", count=9), "past its data"),
        (changed("accessors", count=10**10), "the limit is"),
        (changed("accessors", count=5), "names a vertex"),
        (changed("bufferViews", byteLength=10**6), "cut short"),
        (textured(as_uri(b"no picture")), "not a whole PNG"),
    ],
)  # fmt: skip
def test_a_model_that_is_broken_or_would_draw_nothing_gets_one_error(tmp_path, model, cause):
    with pytest.raises(NerfdriveError, match=rf"a\.glb: .*{cause}"):
        read_model(model.write(tmp_path / "a.glb"), 1.0, Fit())
