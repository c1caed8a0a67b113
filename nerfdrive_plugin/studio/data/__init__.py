"""From a drive to the pictures that a method trains on."""
