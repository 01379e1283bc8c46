"""What to change in a network so that it leaks less, after Silva et al. (2020)."""
