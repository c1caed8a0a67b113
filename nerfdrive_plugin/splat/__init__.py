"""`nerfdrive-splat`: 3D Gaussian splatting (Kerbl et al. 2023) for drives."""
