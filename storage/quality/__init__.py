"""Rollups and trips: what is due, how they are written, and how they are read."""
