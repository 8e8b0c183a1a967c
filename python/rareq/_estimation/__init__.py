"""What every method shares: plans, tallies, intervals and the verdict on them."""
