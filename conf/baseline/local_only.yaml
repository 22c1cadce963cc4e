# Every UE computes its whole task itself.
name: local_only
