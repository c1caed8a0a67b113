"""The user's own ROS 2: finding it, and setting up its middleware for this process."""

import importlib
import importlib.metadata
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from nerfdrive_plugin.support.cache import cache_root
from nerfdrive_plugin.support.messages import NerfdriveError

MAX_DOMAIN = 232
"""A higher one's ports are past the last."""
NEEDED = ("rclpy", "rosgraph_msgs.msg", "std_msgs.msg", "geometry_msgs.msg", "sensor_msgs.msg", "nav_msgs.msg")
IRON = 4
"""That release's major version of rclpy. It brought ROS_AUTOMATIC_DISCOVERY_RANGE."""
KILTED = 9
"""That release's. It brought Fast DDS 3."""
PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
"""Fast DDS reads the first from its version 3 on, and the second before that."""
SPARE_BYTES = 8 * 2**20
"""Of shared memory, beside that for the sensors."""
BUFFERED_STEPS = 2
MAX_SEGMENT_BYTES = 2**31
"""Fast DDS counts them in 32 bits."""
PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>memory</transport_id><type>SHM</type><segment_size>{size}</segment_size>
    </transport_descriptor>
    <transport_descriptor><transport_id>network</transport_id><type>UDPv4</type></transport_descriptor>
  </transport_descriptors>
  <participant profile_name="nerfdrive" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>memory</transport_id>{network}</userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
"""
"""Where discovery is kept to this host, ROS adds a UDP transport of its own."""


def check_installation() -> None:
    for name in NEEDED:
        try:
            importlib.import_module(name)
        except ImportError as error:
            python = f"{sys.version_info.major}.{sys.version_info.minor}"
            cause = f"it needs your ROS 2, and Python {python} cannot import {name} ({str(error).splitlines()[0]})"
            remedy = (
                "Run `source /opt/ros/DISTRO/setup.bash` first, and install nerfdrive for the Python of that ROS: "
                "`/usr/bin/python3 -m venv --system-site-packages v && v/bin/pip install ./packaging/sim`."
            )
            raise NerfdriveError("--policy ros2", cause, remedy) from None


def claim_the_domain() -> BaseFileLock:
    """For as long as the result lives. Discovery may take seconds to find a rival, which by then has done its harm."""
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not domain.isdecimal() or int(domain) > MAX_DOMAIN:
        raise NerfdriveError("ROS_DOMAIN_ID", f"{domain!r} is no domain", f"Give a number from 0 to {MAX_DOMAIN}.")
    cache_root().mkdir(parents=True, exist_ok=True)
    lock = FileLock(cache_root() / f"ros2-domain-{int(domain)}.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        remedy = "Wait for it, or give this one and its stack a ROS_DOMAIN_ID of their own."
        raise NerfdriveError("--policy ros2", f"another evaluation drives in ROS domain {domain}", remedy) from None
    return lock


def message_class(kind: str) -> type | None:
    """Of a name such as `nav_msgs/msg/Path`, if its package is installed."""
    package, _, name = kind.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except ImportError:
        return None


@contextmanager
def middleware_settings(is_local: bool, bytes_per_step: int) -> Iterator[None]:
    """The middleware reads them while the first node is made.

    Fast DDS passes messages through 512 kB of shared memory, so a picture overwrites its own start, and a best-effort
    subscriber never gets one. It is given room for whole steps, unless the user has a profile.
    """
    if is_local:
        _keep_to_this_host()
    if any(os.environ.get(name) for name in PROFILE_VARIABLES):
        yield
        return
    size = min(BUFFERED_STEPS * bytes_per_step + SPARE_BYTES, MAX_SEGMENT_BYTES)
    network = "" if is_local else "<transport_id>network</transport_id>"
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder, "profile.xml")
        profile.write_text(PROFILE.format(size=size, network=network))
        warns_of_the_old_name = _rclpy_version() >= KILTED
        variables = PROFILE_VARIABLES[:1] if warns_of_the_old_name else PROFILE_VARIABLES
        os.environ.update(dict.fromkeys(variables, str(profile)))
        try:
            yield
        finally:
            for name in variables:
                del os.environ[name]


def _keep_to_this_host() -> None:
    """ROS's own setup script opens these to the subnet, so their values do not tell what the user wants."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if _rclpy_version() < IRON:
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def _rclpy_version() -> int:
    """The major one. If it is unknown, the old settings are made too, which later releases still obey."""
    try:
        return int(importlib.metadata.version("rclpy").partition(".")[0])
    except importlib.metadata.PackageNotFoundError:
        return 0
