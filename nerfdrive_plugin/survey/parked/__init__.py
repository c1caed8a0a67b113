"""Finding the cars and vans that stand still, in a drive that has no boxes."""
