"""One adapter for each solver. The framework finds them through entry points."""
