"""ASAM OpenDRIVE: `write` exports the lanes, and `read` takes a user's own map in their place."""
