"""`--policy ros2`: a stack of ROS 2 nodes as a policy. `docs/ros2.md` describes it."""

from nerfdrive_plugin.bridges.ros2.bridge import Bridge
from nerfdrive_plugin.bridges.ros2.installation import check_installation, claim_the_domain
from nerfdrive_plugin.bridges.ros2.options import options_from
from nerfdrive_plugin.support.memory import keep_freed_memory


def connect(name: str, timeout: float) -> Bridge:
    """Nothing is published before the first episode."""
    options = options_from(name)
    check_installation()
    keep_freed_memory()  # Each picture is copied several times on its way out.
    return Bridge(options, timeout, claim_the_domain())
