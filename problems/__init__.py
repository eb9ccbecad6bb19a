"""Problem families."""
