"""The schemes of the papers: their changes of measure, and splitting."""
