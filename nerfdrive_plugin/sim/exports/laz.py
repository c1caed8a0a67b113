"""A coloured point cloud of the static street."""

from pathlib import Path

import laspy
import numpy as np

from nerfdrive_plugin.geometry.earth import RADIUS_M, up_at
from nerfdrive_plugin.geometry.points import thin
from nerfdrive_plugin.geometry.poses import transform
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.exports.street import views_of_the_street
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.files import whole_file

MIN_SPACING_M = 0.03
ECEF = (
    f'GEOCCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",{RADIUS_M:.0f},298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["metre",1],AXIS["Geocentric X",OTHER],AXIS["Geocentric Y",OTHER],AXIS["Geocentric Z",NORTH],'
    'AUTHORITY["EPSG","4978"]]'
)


def write(path: Path, world: World, options: Options) -> str:
    parts = []
    for view, pose, rgb, depth in views_of_the_street(world):
        points = transform(pose, (view.directions() * depth[..., None])[depth > 0])
        spacing = np.maximum(1.5 * depth[depth > 0] / view.fx, MIN_SPACING_M)
        kept = thin(points, spacing)
        parts.append((points[kept], rgb[depth > 0][kept], spacing[kept]))
    points, colours, spacing = map(np.concatenate, zip(*parts))
    kept = thin(points, spacing)
    header = laspy.LasHeader(point_format=7, version="1.4")
    on_earth = options.axes != "drive" and up_at(world.setting.ecef_from_drive) is not None
    frame = world.setting.ecef_from_drive if on_earth else np.eye(4)
    header.scales = np.full(3, 0.001)
    header.offsets = frame[:3, 3].round()
    if on_earth:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(ECEF))
        header.global_encoding.wkt = True
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = transform(frame, points[kept]).T
    cloud.red, cloud.green, cloud.blue = colours[kept].T.astype(np.uint16) * 257
    with whole_file(path) as partial, partial.open("wb") as file:
        cloud.write(file, do_compress=path.suffix.lower() != ".las")
    return f"{len(kept):,} points in {'ECEF (EPSG:4978)' if on_earth else 'the drive frame'}"
