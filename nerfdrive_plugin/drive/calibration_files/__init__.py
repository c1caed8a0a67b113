"""`--calibration`: reading such files, and laying them over a drive of any format."""
