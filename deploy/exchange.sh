#!/bin/bash
# A simulated exchange: sends its campaigns' goals, then auctions and outcomes as they happen, without end.
# TCPA_SIMULATE_* variables shape the market, and TCPA_BROKER says where it goes.
set -euo pipefail

tcpa simulate --days 0 --goals - | tcpa feed --goals -
tcpa simulate --real-time --outcomes >(tcpa feed --outcomes -) | tcpa feed -
