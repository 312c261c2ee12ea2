"""Antennas as networks of ports: the network, its loads, and wire models."""
