"""From cells to one day's options, in the spot's units."""
