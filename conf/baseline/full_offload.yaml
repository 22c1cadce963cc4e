# NOMA to helper and server, with nothing computed by the UE.
name: full_offload
