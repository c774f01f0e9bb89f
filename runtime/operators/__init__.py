"""The semi-discrete operator: a rate, its Jacobian, and the volumes that they refer to."""
