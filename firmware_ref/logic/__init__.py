"""State machines with no I/O. `now` is always milliseconds since the board started."""
