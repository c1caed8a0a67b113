"""Who is on the road and what each does: one table of their state, drivers, collisions and scenarios. No torch."""
