"""Whether to ship: requirements, a comparison with earlier results, and a file for CI."""
