"""The words in which questions are asked and answered: kin, counts, ages and measures."""
