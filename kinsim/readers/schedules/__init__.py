"""From tables to mortality and fertility by year, age and stage, aligned with each other."""
