"""Stand-ins for an amplifier: recordings, players and the simulated subject."""
