"""Searches: studies that vary one value until a measure meets a target, or a cost is least."""
