"""An evaluation's page."""
