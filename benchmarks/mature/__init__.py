"""The benchmark's main case: a deployment that is 28 days old. All of it is simulated."""
