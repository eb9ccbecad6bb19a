"""Declare a coordination problem once, solve it on any backend, split it among agents."""
