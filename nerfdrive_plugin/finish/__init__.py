"""What is done once to make a scene file: the completion, the fit of the LiDAR, and the map."""
