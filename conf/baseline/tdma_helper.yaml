# Two time slots; helper and server both compute after the second.
name: tdma_helper
