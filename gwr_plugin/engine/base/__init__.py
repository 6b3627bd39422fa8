"""What all else stands on: arrays, messages, linear algebra and calibrated constants."""
