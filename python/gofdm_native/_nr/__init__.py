"""The 5G NR sequences, and the baselines that are made of them."""
