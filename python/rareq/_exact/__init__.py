"""The exact solver: chooses a finite region of the chain, solves it, and widens it."""
