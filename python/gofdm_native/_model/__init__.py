"""The signal model: waveforms, spectral shaping and finished designs."""
