"""From messages to rows: decoding, columns, and the bounds at which each slot is taken."""
