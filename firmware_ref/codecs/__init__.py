"""What the modem, the receiver and the OBD adapter say, parsed with no I/O."""
