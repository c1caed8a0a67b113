"""Lane maps and OpenDRIVE files for the tests beside this one. They share no formula with the code under test."""

from dataclasses import replace

import numpy as np

from nerfdrive_plugin.road.lanes import SOURCES, Lane

NOWHERE = np.eye(4)
"""The pose of a drive that has no place on the Earth."""


def lane(x, y, z=0.0, width=3.5, left=None, right=None, successors=(), confidence=0.5, source="markings"):
    x, y, z, widths = np.broadcast_arrays(x, y, z, width)
    centre = np.column_stack([x, y, z]).astype(np.float64)
    return Lane(centre, widths.astype(np.float64), left, right, tuple(successors), confidence, source)


def metres(start, end):
    return np.linspace(start, end, max(round(abs(end - start)), 1) + 1)


def straight(start, end, y=0.0, **others):
    return lane(metres(start, end), y, **others)


def arc(centre, radius, start_degrees, end_degrees, **others):
    angles = metres(np.radians(start_degrees) * radius, np.radians(end_degrees) * radius) / radius
    return lane(centre[0] + radius * np.cos(angles), centre[1] + radius * np.sin(angles), **others)


def mirrored(lanes):
    """The same street where traffic keeps to the other side."""
    return [replace(each, centre=each.centre * [1, -1, 1], left=each.right, right=each.left) for each in lanes]


def rough_street(seed):
    """As inference gives it: it winds, climbs and banks, lanes begin, end and branch, and borders match roughly."""
    rng = np.random.default_rng(seed)
    cuts = np.append(0.0, rng.uniform(3.0, 30.0, size=4).cumsum())
    s = np.linspace(0.0, cuts[-1], 4000)

    def wave(height, wavelength):
        return height * np.sin(2 * np.pi * s / (wavelength * rng.uniform(1, 2)) + rng.uniform(0, 7))

    heading = rng.uniform(0, 7) + wave(0.6, 90)
    line = np.cumsum(np.exp(1j * heading)) * s[1]
    borders = {slot: 3.3 * slot + wave(0.25, 40) for slot in range(-3, 4)}
    hill = wave(1.0, 80)
    bank = wave(0.04, 60)

    fields = {}
    for stretch in range(len(cuts) - 1):
        slots = range(rng.integers(-3, 0), rng.integers(0, 4))
        for slot in slots:
            forward = slot < 0
            along = metres(cuts[stretch], cuts[stretch + 1])[:: 1 if forward else -1]
            t = (borders[slot] + borders[slot + 1]) / 2
            places = np.interp(along, s, line + 1j * np.exp(1j * heading) * t)
            places[1:-1] += rng.normal(scale=0.015, size=(len(along) - 2, 2)) @ [1, 1j]
            widths = np.interp(along, s, borders[slot + 1] - borders[slot]) + rng.uniform(-0.1, 0.1)
            step = 1 if forward else -1
            fields[stretch, slot] = {
                "shape": lane(places.real, places.imag, np.interp(along, s, hill + bank * t), widths),
                "left": (stretch, slot + step),
                "right": (stretch, slot - step),
                "successors": [(stretch + step, slot)],
            }
    for key in [key for key in fields if rng.random() < 0.12]:
        forks = rng.random() < 0.5
        shape = fields[key]["shape"]
        end, before = shape.centre[[-1, -2] if forks else [0, 1]]
        radius = rng.uniform(6, 20) * rng.choice([-1, 1])
        turned = 1j * radius * (1 - np.exp(1j * metres(0, rng.uniform(4, 20)) / radius))
        places = complex(*end[:2]) + turned * np.exp(1j * np.angle(complex(*(end - before)[:2])))
        places = places if forks else places[::-1]
        branch = lane(places.real, places.imag, end[2], shape.widths[-1 if forks else 0])
        fields["branch", key] = {"shape": branch, "left": None, "right": None, "successors": [] if forks else [key]}
        if forks:
            fields[key]["successors"].append(("branch", key))

    keys = list(fields)
    places = {keys[index]: place for place, index in enumerate(rng.permutation(len(keys)))}
    lanes = [
        replace(
            fields[key]["shape"],
            left=places.get(fields[key]["left"]),
            right=places.get(fields[key]["right"]),
            successors=tuple(sorted(places[other] for other in fields[key]["successors"] if other in places)),
            confidence=rng.random(),
            source=SOURCES[rng.integers(len(SOURCES))],
        )
        for key in places
    ]
    return mirrored(lanes) if seed % 2 else lanes


def distances_to(line, points):
    """From each point to the nearest segment of a line, in as many dimensions as the points have."""
    starts = line[:-1, : points.shape[1]]
    steps = np.diff(line[:, : points.shape[1]], axis=0)
    away = points[:, None] - starts
    shares = np.clip((away * steps).sum(axis=2) / (steps**2).sum(axis=1), 0, 1)
    return np.linalg.norm(away - shares[..., None] * steps, axis=2).min(axis=1)


def cubic(tag, s=0, a=0, b=0, c=0, d=0):
    start = "sOffset" if tag in ("width", "border") else "s"
    return f'<{tag} {start}="{s}" a="{a}" b="{b}" c="{c}" d="{d}"/>'


def xml_lane(lane_id, shape=None, kind="driving", before=None, after=None, attributes=""):
    links = "" if before is None else f'<predecessor id="{before}"/>'
    links += "" if after is None else f'<successor id="{after}"/>'
    shape = shape or cubic("width", a=4)
    return lane_id, f'<lane id="{lane_id}" type="{kind}" {attributes}><link>{links}</link>{shape}</lane>'


def xml_section(*lanes, s=0, attributes=""):
    left = "".join(text for lane_id, text in lanes if lane_id > 0)
    right = "".join(text for lane_id, text in lanes if lane_id < 0)
    sides = f"<left>{left}</left>" if left else ""
    sides += '<center><lane id="0" type="none"/></center>'
    sides += f"<right>{right}</right>" if right else ""
    return f'<laneSection s="{s}" {attributes}>{sides}</laneSection>\n'


def xml_geometry(shape="<line/>", length=50, s=0, x=0, y=0, hdg=0):
    return f'<geometry s="{s}" x="{x}" y="{y}" hdg="{hdg}" length="{length}">{shape}</geometry>'


def xml_link(tag, element_id, contact=None):
    """To a road if it has a contact point, and otherwise to a junction."""
    if contact is None:
        return f'<{tag} elementType="junction" elementId="{element_id}"/>'
    return f'<{tag} elementType="road" elementId="{element_id}" contactPoint="{contact}"/>'


def xml_connection(incoming, connecting, contact, lane_link):
    roads = f'incomingRoad="{incoming}" connectingRoad="{connecting}" contactPoint="{contact}"'
    link = f'<laneLink from="{lane_link[0]}" to="{lane_link[1]}"/>'
    return f'<connection id="{incoming}{connecting}" {roads}>{link}</connection>\n'


def xml_road(road_id=1, length=50, geometry=None, lanes=None, links="", profiles="", junction=-1, attributes=""):
    geometry = geometry or xml_geometry(length=length)
    lanes = lanes or xml_section(xml_lane(-1))
    return (
        f'<road id="{road_id}" length="{length}" junction="{junction}" {attributes}>\n<link>{links}</link>\n'
        f"<planView>{geometry}</planView>\n{profiles}<lanes>{lanes}</lanes></road>\n"
    )


def xml_map(*elements, header=""):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<OpenDRIVE>\n'
        f'<header revMajor="1" revMinor="7" name="Hauptstraße">{header}</header>\n{"".join(elements)}</OpenDRIVE>\n'
    )
