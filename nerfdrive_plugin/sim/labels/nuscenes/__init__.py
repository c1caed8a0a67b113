"""A simulated drive as a dataset in nuScenes' layout, with pictures of its own."""
