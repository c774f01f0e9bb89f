"""Make many runs of an ODE at once, each in a lane of the vector registers."""
