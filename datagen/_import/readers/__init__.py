"""One module for each kind of source. None of them runs anything that a file names."""
