"""What knows nothing of cars: the cache, files, messages, threads and ffmpeg."""
