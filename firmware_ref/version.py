"""A build writes its own number here."""

VERSION = 1
