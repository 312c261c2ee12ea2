"""How an array's antennas change each other's channels. See docs/hardware.md."""
