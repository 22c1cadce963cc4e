"""From a command to finished trials: configuration, planning, actors and Ray."""
