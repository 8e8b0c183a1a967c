"""A job's life on a server: the stores, the scheduler, and the processes that do the work.

Nothing here is public Python; the commands `rareq serve` and `rareq worker` are.
"""
