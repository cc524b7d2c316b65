"""The compiled engines: independent families (`network`) and whole populations (`population`)."""
