# NOMA to two different servers.
name: noma_no_helper
