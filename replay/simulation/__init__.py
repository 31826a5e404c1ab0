"""The simulated subject: dipoles in a head, which react to what the screen shows."""
