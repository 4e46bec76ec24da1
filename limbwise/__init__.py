"""limbwise."""
