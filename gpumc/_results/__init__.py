"""From tallies to a `Result`: estimates, units, warnings and notation."""
