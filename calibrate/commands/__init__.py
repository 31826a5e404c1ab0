"""One file per command. The first line of each file is its summary in ``bci --help``."""
