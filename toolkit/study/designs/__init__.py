"""Assignment designs: what could have been assigned in each set, and what follows from that."""
