"""A contract and a market as stretches of time, events and layers. No grid appears here."""
