"""Trips, rollups and scores."""

from processors.quality.marks import note
from processors.quality.rolling import catch_up
from processors.quality.worker import keep_rolling_up

__all__ = ["catch_up", "keep_rolling_up", "note"]
