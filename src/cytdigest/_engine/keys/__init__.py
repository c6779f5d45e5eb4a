"""Gives each distinct key a number. It knows nothing of digests."""
