"""The car that a policy drives."""
