# Each whole task in the best one place: the UE, its helper or its server.
name: binary
