"""Parameter experiments: scenarios with common random numbers, each saved as it finishes."""
