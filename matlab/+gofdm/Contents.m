% GOFDM Sensing waveforms for generalised OFDM.
%
% Grids are M-by-K-by-D: subcarriers, symbols, groups. Options are name-value pairs with the names that Python uses.
% Case and underscores do not matter, so 'FftSize' is 'fft_size'.
%
% Through the gofdm command:
%   optimize        - Design a set of sequences.
%   baseline        - Make a 5G NR baseline.
%   load            - Read a saved design.
%
% Through the MEX gateway (run gofdm_build once):
%   evaluate        - APSL, CPSL and PAPR of a grid.
%   ambiguity       - The ambiguity function of two groups.
%   lossAndGradient - The loss and its gradient, for your own loop.
%   modulate        - Time samples with the cyclic prefix.
%
% The scenario's options: fft_size (2048), subcarrier_spacing (120e3), max_doppler (7.2e3), doppler_bins (9),
% cyclic_prefix (0), symbol_interval, subcarrier_indices (from 0), sidelobe_start and max_delay.
