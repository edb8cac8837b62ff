"""Mean solution times too long to wait for, from a weighted ensemble of walkers."""
