"""The papers' changes of measure and importance functions, as data for the kernel."""
