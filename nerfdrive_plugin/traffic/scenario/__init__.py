"""Scenarios: other routes for the car and the traffic, from a YAML file."""
