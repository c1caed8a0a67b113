"""Actors that are complete from every side: those that nerfdrive generates, and a user's own files."""
