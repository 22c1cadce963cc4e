# Half of the RB to a helper, and half to a server.
name: fdma_helper
