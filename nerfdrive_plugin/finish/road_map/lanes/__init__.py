"""Lanes, from paint, from the drivable ground and from where vehicles drove. Start at `find.py`."""
