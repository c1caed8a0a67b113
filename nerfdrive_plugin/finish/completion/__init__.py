"""Making a scene whole where no camera looked, from its LiDAR and from what streets and vehicles are like."""
