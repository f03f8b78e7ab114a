"""From the state of a campaign to its recommendation."""
