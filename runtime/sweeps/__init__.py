"""Many runs of one model, on the local cores or on a cluster, gathered into one Dataset."""
