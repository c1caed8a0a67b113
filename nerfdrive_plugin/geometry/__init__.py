"""Poses, lens models, rectification and trajectories, in numpy and OpenCV."""
