"""Thin drivers around the state machines."""
