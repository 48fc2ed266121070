"""The same Teltonika traffic to Rastro and to Traccar, and what a stored position costs each."""
