"""What a sensor does to radiance."""
