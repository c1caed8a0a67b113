"""Scores, the report, and `fidelity/`."""
