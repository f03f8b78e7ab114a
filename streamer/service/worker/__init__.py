"""The worker: its two agents and the loop that feeds them."""
