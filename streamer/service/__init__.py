"""The service that `tcpa run` starts: its worker, its stored state, its metrics and its HTTP routes."""
