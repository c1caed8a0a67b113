"""The simulated LiDAR: learning it from sweeps, and casting its rays."""
