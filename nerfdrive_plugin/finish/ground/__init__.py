"""The one ground: how high it lies, what stands on it, and how far a car may drive on it."""
