"""Physical constants that several applications use."""

CMB_TEMPERATURE = 2.7255  # K
