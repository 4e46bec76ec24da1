"""Line catalogues computed from molecular constants."""
