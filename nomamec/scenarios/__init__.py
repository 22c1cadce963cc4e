"""Where instances come from: the paper's disc, real sites and instance files."""
