"""Coordinated multi-cell multigroup multicast beamforming."""
