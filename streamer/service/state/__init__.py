"""Stored state: its formats, its RocksDB folder, its changelog, and one partition of it at work."""
