"""The population that a process implies: stable, forwards in time, and backwards along lines of descent."""
