"""Fitting the simulated LiDAR to the recorded sweeps."""
