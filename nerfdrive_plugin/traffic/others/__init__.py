"""Everybody but the ego: the table of their state, the ways that they follow, and how they drive."""
