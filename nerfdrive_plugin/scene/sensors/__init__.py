"""The real sensors as a scene models them: their poses, shutters, exposure and lenses, and the LiDAR."""
