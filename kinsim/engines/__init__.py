"""The compiled engines: independent families (`network`) and whole populations (`population`).

Both draw every life with `lives`, from `life_tables`, into a `register`, by the random numbers of `streams`.
"""
