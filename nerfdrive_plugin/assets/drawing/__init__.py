"""Drawing a mesh in a given light. `preview.py` draws one alone."""
