"""Staging what `meets` asks for, on whatever street there is."""
