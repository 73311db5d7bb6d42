"""A catalog's candidates by every name that they have had, and what its folder records of them."""
