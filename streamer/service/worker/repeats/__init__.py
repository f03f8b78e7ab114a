"""Noticing auctions that a producer sent a second time, which the offset check takes for new ones.

Each minute of event time is represented by the one auction whose content has the lowest hash. Every worker
would pick the same one, in whichever batch and partition it comes. A minute counts as sent again when that
auction turns up at a second offset, so the chance of that is the share of the minute that really was.
"""
