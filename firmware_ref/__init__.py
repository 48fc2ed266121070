"""The reference tracker: pure Python 3.8 for a Linux board with a Quectel modem. See docs/firmware.md."""
