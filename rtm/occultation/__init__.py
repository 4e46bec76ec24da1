"""Radio occultation: from temperature, humidity and surface pressure to refractivity and bending angles."""
