"""What AlpaSim's runtime asks of a scene: pictures, sweeps, and the ground beneath its cars."""
