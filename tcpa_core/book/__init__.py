"""A set of campaigns: their rows and goals in, their recommendations out."""
