"""A user's own cameras, LiDAR and vehicle. It imports no torch, since a policy's process gets one."""
