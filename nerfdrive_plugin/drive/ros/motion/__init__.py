"""Where the car was, and where its sensors sit on it."""
