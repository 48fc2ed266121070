"""Ways for a simulated fleet to reach a service, beyond plain UDP."""
