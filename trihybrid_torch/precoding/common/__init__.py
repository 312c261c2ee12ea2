"""What all solvers share: their interface and results, the rate, the power limit and the general loops."""
