"""How an accepted audit gets run exactly once: leases, wake-ups, sweeping and deliveries."""
