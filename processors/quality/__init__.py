"""Trips, rollups and scores."""

from processors.quality.marks import note
from processors.quality.rolling import catch_up, freshen
from processors.quality.worker import keep_rolling_up

__all__ = ["catch_up", "freshen", "keep_rolling_up", "note"]
