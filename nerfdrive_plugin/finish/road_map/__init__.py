"""Infers the one ground and the lane map of a scene. Start at `infer.py`."""
