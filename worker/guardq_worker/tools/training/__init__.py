"""Training for the mini detector. Only `network` and `fit` need torch."""
