"""Waveforms, framing, NR's sequences and the baselines that are made of them."""
