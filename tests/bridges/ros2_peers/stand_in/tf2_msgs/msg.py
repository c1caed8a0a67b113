"""The wheels have no tf2_msgs. Transforms are published as bytes, so another type can carry them."""

from std_msgs.msg import String as TFMessage

__all__ = ["TFMessage"]
