"""Detail from the recorded pictures: what the Gaussians miss of each, carried into new views through the depth."""
