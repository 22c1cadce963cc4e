# Two time slots; each receiver computes as soon as its own slot ends.
name: tdma_overlap
