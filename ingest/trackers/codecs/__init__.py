"""One module for each line of `schemas.trackers.PROTOCOLS`, with a class `Codec`. None does any I/O."""
