"""A bag's cameras: which topics they are, their calibration, and their pictures."""
