"""What tcpa's bids would have bought in a log: `spool`, then `walk`, then `results`, then `text` or `report`."""
