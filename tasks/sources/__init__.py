"""One reader for each kind of network file."""
