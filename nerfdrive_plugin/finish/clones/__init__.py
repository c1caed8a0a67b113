"""A recorded object as an actor that can go anywhere: its photograph, and a model for the sides that it lacks."""
