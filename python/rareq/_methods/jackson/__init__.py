"""Methods that rest on the product form of a Jackson network."""
