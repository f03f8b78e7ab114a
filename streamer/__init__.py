"""The tcpa service: settings, agents, stored state, metrics, HTTP and commands."""
