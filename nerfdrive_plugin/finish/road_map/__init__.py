"""Infers the road map of a scene: its ground and its lanes. Start at `infer.py`."""
