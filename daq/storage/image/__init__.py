"""An image's folder: the volume and the objects, written and read."""
