"""What simulated and expected kin have in common: their tables, the derived measures, and how they print."""
