"""The largest job that the library takes. A server may set lower limits."""

NODES = 1_000
NAME_LENGTH = 1_000
# A level, capacity, threshold or start length. With NODES, any sum fits the kernel's i32.
LENGTH = 1_000_000
SERVERS = 100_000
PHASES = 100
RULES = 16
FLOWS = 100_000
# Independent copies of one flow's source.
COPIES = 1_000_000
PATH = 1_000
PRIORITIES = 64
# The entries of a table of sizes, batches, times or speeds.
VALUES = 10_000
BATCH = 100_000
TRACE = 2_000_000
# Also for times, sizes and bandwidths.
# Products of a few rates within this range stay far inside a double.
SMALLEST_RATE = 1e-30
LARGEST_RATE = 1e30
SWEEP_POINTS = 10_000
NESTING = 32
# The largest integer that every JSON reader keeps exactly.
SEED = 2**53 - 1
# Probabilities written as decimals may miss a sum of 1 by this much.
ROUNDING = 1e-9
