"""The simulator: cameras, LiDAR, traffic, scenarios and exports, from a scene alone."""
