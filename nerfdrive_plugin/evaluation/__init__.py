"""`nerfdrive evaluate`: a policy over scenes, scenarios and seeds, and the report on it."""
