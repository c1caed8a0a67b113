"""Getting messages out of a bag: its containers, and an index of what they hold."""
