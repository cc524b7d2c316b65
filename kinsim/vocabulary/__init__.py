"""The words in which questions are asked: names of kin, counts, and ages as people write them."""
