"""What a drive tells about itself: its ground, its motion, its traffic, and whether its parts agree."""
