"""Vehicles. Each is modelled at its usual size, standing on z = 0, and most parts as a left half."""
