"""Whether simulated or tabulated kin agree with the expected ones."""
