# The paper's scheme: NOMA to a helper and a server.
name: noma_helper
