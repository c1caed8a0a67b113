"""How high the ground lies, what stands on it, and how far a car may drive on it."""
