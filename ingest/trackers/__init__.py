"""Other makers' trackers. docs/trackers.md says how each is met."""
