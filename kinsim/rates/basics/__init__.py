"""What rates are made of: the layout of stages, sparse matrices between them, litters, and the states of results."""
