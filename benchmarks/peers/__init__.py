"""Programs that tcpa's speed is compared with. `runner.run_peer` runs and measures one.

This file imports nothing, because two of the peers run where tcpa's dependencies are not installed.
"""
