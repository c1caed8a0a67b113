"""`nerfdrive-vanilla`: NeRF (Mildenhall et al. 2020) on a recording."""
