"""One step of a life, from which the engines and both models work."""
