"""`EgodriverService`: a policy that asks a remote driver, and a server for a Python policy. No torch."""
