"""What is kept for a campaign, and how rows are folded into it."""
