"""A result as text, HTML or rows."""
