"""A user's own actor, from glTF or from splats."""
