"""The closed loop: a car that a policy drives, traffic that reacts, endings, scores and their report."""
