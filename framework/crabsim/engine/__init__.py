"""The kernel: the yearly loop and its parts. Nothing here reads or writes a file."""
