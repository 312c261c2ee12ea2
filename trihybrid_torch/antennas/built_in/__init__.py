"""The built-in antennas."""
