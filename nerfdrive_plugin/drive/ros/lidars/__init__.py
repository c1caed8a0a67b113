"""A bag's LiDARs: which topics they are, and their sweeps."""
