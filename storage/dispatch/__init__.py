"""Places, tasks, photos, and what the live map reads."""
