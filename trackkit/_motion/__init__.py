"""How a target moves: its state, the transition, and the ways in which that can change."""
