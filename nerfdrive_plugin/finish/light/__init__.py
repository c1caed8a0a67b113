"""The light of a street, as its own Gaussians show it. Start at `street.py`."""
