"""The lanes that run side by side along one guide. Start at `threads.py`."""
