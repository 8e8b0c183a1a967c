"""The methods, each family in a folder with its own parts; `catalogue` lists them."""
