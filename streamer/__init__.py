"""The tcpa service, its tools and its client. docs/architecture.md says which folder may import which."""
