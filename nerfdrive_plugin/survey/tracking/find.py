"""x"""


def find_tracks(*a):
    return []
