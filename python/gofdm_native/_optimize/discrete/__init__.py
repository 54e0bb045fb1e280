"""`method="auto"` for discrete phases: a relaxation, then annealing, then exact search if the problem is small."""
