"""Which lanes lie side by side in one road."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon
from nerfdrive_plugin.road.opendrive.writing.reference import reference_along

MAX_BORDER_MISMATCH_M = 1.0
"""Neighbours whose borders lie further apart, or overlap by more, cannot share one without losing their widths."""
MAX_STAGGER_M = 2.0
"""A road ends square, so neighbours must begin and end within this distance of each other."""


@dataclass(frozen=True)
class Member:
    lane: int
    forward: bool
    """Whether its traffic runs the road's way."""


@dataclass(frozen=True)
class Row:
    members: tuple[Member, ...]
    """From the road's right to its left. Their direction changes once at most, and one of them runs forward."""
    left_hand: bool
    """The traffic rule. Under it, the lanes to the left of the centre lane run forward."""

    @property
    def right_count(self) -> int:
        """How many lie to the right of the centre lane."""
        return sum(member.forward != self.left_hand for member in self.members)

    def lane_id(self, place: int) -> int:
        """The standard's number for a member: from -1 outwards on the right, and from 1 on the left."""
        if place < self.right_count:
            return place - self.right_count
        return place - self.right_count + 1


def ribbon_of(lane: Lane, forward: bool = True) -> Ribbon:
    ribbon = Ribbon(np.asarray(lane.centre, np.float64), np.asarray(lane.widths, np.float64))
    return ribbon if forward else ribbon.reversed()


def rows_of(lanes: Sequence[Lane]) -> list[Row]:
    """Each lane is in one. A one-way row takes the rule that holds on most of the two-way rows' length."""
    groups: list[list[Member]] = []
    taken: set[int] = set()
    for index in range(len(lanes)):
        if index not in taken:
            taken.add(index)
            first = Member(index, forward=True)
            to_the_right = _outwards(lanes, first, taken, to_the_left=False)
            to_the_left = _outwards(lanes, first, taken, to_the_left=True)
            groups += _split_at_second_turns([*reversed(to_the_right), first, *to_the_left])

    two_way = [group for group in groups if group[0].forward != group[-1].forward]
    left_hand_length = sum(ribbon_of(lanes[group[0].lane]).length for group in two_way if group[-1].forward)
    right_hand_length = sum(ribbon_of(lanes[group[0].lane]).length for group in two_way if group[0].forward)
    rows = []
    for group in groups:
        if group[0].forward != group[-1].forward:
            rows.append(Row(tuple(group), left_hand=group[-1].forward))
        else:
            in_order = group if group[0].forward else group[::-1]
            members = tuple(Member(member.lane, forward=True) for member in in_order)
            rows.append(Row(members, left_hand=left_hand_length > right_hand_length))
    return rows


def parted_neighbours(lanes: Sequence[Lane], rows: Sequence[Row]) -> list[int]:
    """The lanes that name a neighbour which is not next to them in their row."""
    parted = []
    for row in rows:
        indices = [member.lane for member in row.members]
        for place, index in enumerate(indices):
            around = indices[max(place - 1, 0) : place + 2]
            if any(other not in (None, *around) for other in (lanes[index].left, lanes[index].right)):
                parted.append(index)
    return sorted(parted)


def _outwards(lanes: Sequence[Lane], first: Member, taken: set[int], to_the_left: bool) -> list[Member]:
    """The neighbour on one side of the road, then its neighbour, and so on. They are added to `taken`."""
    members = [first]
    while True:
        inner = members[-1]
        lane = lanes[inner.lane]
        index = lane.left if inner.forward == to_the_left else lane.right
        if index is None or index in taken or inner.lane not in (lanes[index].left, lanes[index].right):
            return members[1:]
        looks_back_to_its_right = lanes[index].right == inner.lane
        outer = Member(index, forward=looks_back_to_its_right == to_the_left)
        if not _share_a_border(ribbon_of(lane, inner.forward), ribbon_of(lanes[index], outer.forward), to_the_left):
            return members[1:]
        taken.add(index)
        members.append(outer)


def _share_a_border(inner: Ribbon, outer: Ribbon, to_the_left: bool) -> bool:
    reference = reference_along(inner, road_width=inner.widths.max() + outer.widths.max())
    own = reference.beside(inner)
    other = reference.beside(outer)
    stagger = max(abs(other.s[0] - own.s[0]), abs(other.s[-1] - own.s[-1]))
    leftwards = other.t - np.interp(other.s, own.s, own.t)
    apart = leftwards if to_the_left else -leftwards
    half_widths = (other.ribbon.widths + np.interp(other.s, own.s, own.ribbon.widths)) / 2
    mismatch = np.abs(apart - half_widths).max()
    return bool(stagger <= min(MAX_STAGGER_M, inner.length, outer.length) and mismatch <= MAX_BORDER_MISMATCH_M)


def _split_at_second_turns(members: list[Member]) -> list[list[Member]]:
    """A road has one centre lane, so its direction of travel can change only once from side to side."""
    groups = [[members[0]]]
    for member in members[1:]:
        group = groups[-1]
        has_turned = group[0].forward != group[-1].forward
        if has_turned and member.forward != group[-1].forward:
            groups.append([member])
        else:
            group.append(member)
    return groups
