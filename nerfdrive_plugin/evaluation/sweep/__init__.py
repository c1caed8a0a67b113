"""The search for where, within a scenario's ranges, a policy begins to fail."""
