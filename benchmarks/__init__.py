"""Measurements of speed and memory (`make bench`) and of the verdict's error rates (`make calibrate`)."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as on the command line; its idle threads would count as work
