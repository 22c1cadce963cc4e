# A server only, on the whole RB.
name: fdma_no_helper
