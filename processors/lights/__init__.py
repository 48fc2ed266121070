"""Traffic lights that give way to a vehicle in an emergency."""
