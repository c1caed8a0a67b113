"""Finding what moves, without labels."""
