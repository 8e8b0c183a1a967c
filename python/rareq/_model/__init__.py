"""The job and result documents."""
