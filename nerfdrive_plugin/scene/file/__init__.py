"""The scene file and its checks."""
