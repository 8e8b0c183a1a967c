"""The HTTP service and its web page. The routes are public; the Python here is not."""
