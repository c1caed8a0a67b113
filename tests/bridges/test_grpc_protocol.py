"""Our description of AlpaSim's protocol against its generated code, and its lenses against closed forms."""

import json

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

from nerfdrive_plugin.bridges.grpc.protocol import schema
from nerfdrive_plugin.bridges.grpc.protocol.cameras import camera_fields, lens_from, nearest_described
from nerfdrive_plugin.bridges.grpc.protocol.wire import decode, encode
from nerfdrive_plugin.geometry.lenses import FisheyeLens, MeiLens, OpenCvLens
from nerfdrive_plugin.geometry.readout import Readout
from tests.bridges.egodriver import program
from tests.helpers import ROOT, environment, shell

DESCRIBE = """
import json
from google.protobuf.descriptor_pb2 import FieldDescriptorProto
from carla_driver_interface._proto import egodriver_pb2, sensorsim_pb2
from nerfdrive_plugin.bridges.grpc.protocol.wire import decode, encode

def fields(message):
    kind = lambda f: fields(f.message_type) if f.message_type else FieldDescriptorProto.Type.Name(f.type)[5:].lower()
    return {f.name: [f.number, kind(f), f.is_repeated] for f in message.fields}

def methods(service):
    return {method.name: [fields(method.input_type), fields(method.output_type)] for method in service.methods}

services = [*egodriver_pb2.DESCRIPTOR.services_by_name.values(), *sensorsim_pb2.DESCRIPTOR.services_by_name.values()]
enums = [*sensorsim_pb2.DESCRIPTOR.enum_types_by_name.values(), *sensorsim_pb2.FthetaCameraParam.DESCRIPTOR.enum_types]
sweep = encode("Sweep", {"point_xyzs": bytes.fromhex("0000803f00000040")})
print(json.dumps({
    "services": {service.full_name: methods(service) for service in services},
    "enums": {enum.name: {value.name: value.number for value in enum.values} for enum in enums},
    "floats": list(sensorsim_pb2.LidarRenderReturn.FromString(sweep).point_xyzs),
    "scene": decode("SceneRequest", sensorsim_pb2.AvailableCamerasRequest(scene_id="a").SerializeToString()).scene_id,
}))
"""
NOT_IN_JULY = {"dynamic_state", "own_rig", "own_pixels", "own_observation", "own_answer"}


@pytest.fixture(scope="module")
def theirs():
    return json.loads(shell(program("python"), "-c", DESCRIBE, env=environment(PYTHONPATH=ROOT)).stdout)


def assert_part_of(name, message):
    for field_name, field in schema.MESSAGES[name].items():
        if field_name in NOT_IN_JULY:
            assert field.number not in [number for number, *_ in message.values()]
            continue
        number, kind, repeated = message[field_name]
        assert field.number == number, (name, field_name)
        if field.type in schema.MESSAGES:
            assert field.repeated == repeated
            assert_part_of(field.type, kind)
        elif (field.type, kind, repeated) != ("bytes", "float", True):
            assert (field.type, field.repeated) == (kind.replace("enum", "int32"), repeated), (name, field_name)


def test_our_schema_is_part_of_alpasims(theirs):
    for service in (schema.SENSORSIM, schema.EGODRIVER):
        methods = theirs["services"][service.name]
        assert methods.keys() == service.methods.keys()
        for name, method in service.methods.items():
            assert_part_of(method.request, methods[name][0])
            assert_part_of(method.response, methods[name][1])
    enums = {"LidarDeviceType": schema.LidarType, "PolynomialType": schema.Polynomial}
    for name, enum in (enums | {"ShutterType": schema.ShutterType, "ImageFormat": schema.ImageFormat}).items():
        assert {member.name: member.value for member in enum}.items() <= theirs["enums"][name].items()


def test_it_works_in_the_newest_protobuf_beside_generated_code(theirs):
    assert (theirs["floats"], theirs["scene"]) == ([1.0, 2.0], "a")


def spec_of(lens):
    return decode("Camera", encode("Camera", camera_fields("a", lens, np.eye(4), Readout()))).intrinsics


@pytest.mark.parametrize(
    "lens",
    [
        OpenCvLens(640, 480, 500, 510, 320, 240, (-0.2, 0.05, 1e-3, 2e-3, 0.01, 0.02, 0.03, 0.04, 1e-3, 0, 2e-3, 0)),
        FisheyeLens(640, 480, 250, 255, 322, 238, (0.02, -0.01, 0.003, 0.0004)),
    ],
)
def test_opencvs_lenses_arrive_as_they_are(lens):
    assert lens_from(spec_of(nearest_described(lens))) == lens


def test_meis_lens_is_told_as_an_ftheta_lens_that_either_polynomial_reads():
    lens = MeiLens(1280, 800, 800, 810, 640, 400, (-0.2, 0.1), xi=1.1)
    told = spec_of(nearest_described(lens)).ftheta_param
    pixels = lens.sample_pixels(20)
    directions, seen = lens.unproject(pixels)
    angles = np.arccos(directions[seen, 2])
    x, y = (pixels[seen] - [told.principal_point_x, told.principal_point_y]).T
    radii = np.hypot(x / told.linear_cde.linear_c, y)
    assert angles.max() > np.radians(80) and told.max_angle >= angles.max()
    assert np.abs(polyval(angles, list(told.angle_to_pixeldist_poly)) - radii).max() < 1
    assert np.abs(polyval(radii, list(told.pixeldist_to_angle_poly)) - angles).max() < 0.01
