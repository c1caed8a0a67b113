"""The steps from a file to lanes: its XML, its roads, their pieces near the route, the links, and their place."""
