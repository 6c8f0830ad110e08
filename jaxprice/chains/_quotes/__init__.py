"""From a `Chain` to the quotes worth fitting, with their forwards and vols."""
