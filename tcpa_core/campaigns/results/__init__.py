"""Results over time: what was published and why, and how the outcome compares with the goal and the forecast."""
