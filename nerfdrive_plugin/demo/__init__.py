"""The generated drive, and the ray tracer that is its ground truth."""
