"""MAX-DOAS: scattered sunlight, seen from the ground at several elevations."""
