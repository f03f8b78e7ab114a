"""Backups: one file that holds all of an application's state, and its place in the input."""
