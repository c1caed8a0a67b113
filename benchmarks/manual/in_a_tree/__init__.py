"""Scripts that run in this checkout and in earlier releases alike, so they use only what all of those have.

Each takes JSON as its argument, and prints JSON as its last line.
"""
