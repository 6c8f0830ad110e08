"""The mathematics of a smile that cannot hold an arbitrage, and the kind of model that is made of such smiles."""
