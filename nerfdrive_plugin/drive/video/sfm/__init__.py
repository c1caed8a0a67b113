"""Structure from motion: keyframes, their map and the lens, in a unit of their own."""
