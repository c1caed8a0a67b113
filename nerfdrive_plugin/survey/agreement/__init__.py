"""Whether calibration, egomotion and LiDAR agree with the pictures, and if not, which of them is wrong."""
