"""Questions that theory answers, and the checks that it makes."""
