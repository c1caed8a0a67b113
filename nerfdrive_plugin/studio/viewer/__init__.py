"""What nerfdrive adds to nerfstudio's web viewer."""
