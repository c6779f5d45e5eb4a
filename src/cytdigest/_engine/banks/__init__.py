"""Many digests with the same settings: writing, querying and storing them together."""
