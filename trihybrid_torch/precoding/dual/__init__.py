"""Precoders by uplink-downlink duality. docs/bound.md derives them."""
