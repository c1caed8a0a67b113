"""A video's GPS: from a file beside it or from a GoPro's own track, and how the path in the pictures lies on it."""
