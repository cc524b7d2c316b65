"""Measurements of speed and memory (`make bench`) and of the verdict's error rates (`make calibrate`)."""
