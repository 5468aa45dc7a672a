"""One reader for each format. `detection` tells which a file needs."""
