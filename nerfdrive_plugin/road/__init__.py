"""The ground, the lane map, routes on them, and OpenDRIVE. No torch."""
