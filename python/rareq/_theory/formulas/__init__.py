"""Questions that have a formula. Values are natural logarithms, with relative accuracy."""
