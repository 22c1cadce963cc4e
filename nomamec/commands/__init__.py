"""The commands: thin doors from a command line onto the library."""
