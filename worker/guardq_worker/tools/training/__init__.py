"""Training for mini and poly. Only `network` and `fit` need torch."""
