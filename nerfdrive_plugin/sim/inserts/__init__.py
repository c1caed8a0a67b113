"""Inserted actors, drawn into a picture in its scene's own light. Start at `inserter.py`."""
