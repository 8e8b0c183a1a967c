"""The network as a Markov chain, and what its structure alone decides."""
