"""The pure walk under the Poisson closure: trajectory, action and restarts."""
