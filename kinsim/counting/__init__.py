"""From lives to counts of kin, for every engine: relations, then spans of ages, then tallies."""
