"""A job's life in the service. Nothing here is public Python."""
