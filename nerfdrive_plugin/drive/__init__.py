"""What was recorded, whatever the format. Only a format's own folder knows its file names and keys."""
