"""The rasteriser: project, bin into tiles, list each block's splats, and composite. Start at `rasteriser.py`."""
