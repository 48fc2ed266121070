"""An emulated vehicle and board, for the unmodified firmware to run on."""
