% GOFDM Sensing waveforms for generalised OFDM.
%
% Grids are M-by-K-by-D: subcarriers, symbols, groups. Options are name-value pairs with the names that Python uses.
% Case and underscores do not matter, so 'FftSize' is 'fft_size'.
% Groups count from 1, and a network's groups may also be given by their stations' names.
%
% Through the gofdm command:
%   optimize        - Design a set of sequences.
%   optimizePulse   - Design pulse codes.
%   optimizeFilter  - Design a mismatched receive filter for each group's pilots.
%   baseline        - Make a 5G NR baseline.
%   load            - Read a saved design.
%   save            - Write a design, or its samples for a radio.
%   samples         - Each group's frame, as a radio is to send it.
%   coverage        - Predict where each station sees a target.
%   capture         - Simulate what one station receives.
%   receive         - Detect the targets in a capture.
%   receiveGrid     - Detect the targets in a frame from your own demodulator.
%   locate          - Join several stations' detections into targets on the map.
%
% Through the MEX gateway (run gofdm_build once):
%   evaluate        - APSL, CPSL and PAPR of a grid.
%   linkLevels      - Each link's highest level, with its delay and shift.
%   ambiguity       - The ambiguity function of two groups.
%   lossAndGradient - The loss and its gradient, for your own loop.
%   modulate        - Time samples with the cyclic prefix.
%
% A design or its scenario struct may come before the options, which then change that scenario.
% The scenario's options: fft_size (2048), subcarrier_spacing (120e3), max_doppler (7.2e3), doppler_bins (9 or more),
% oversampling, in_step, cyclic_prefix (0), symbol_interval, symbol_times, subcarrier_indices (from 0; M, M-by-K or
% M-by-K-by-D), links, sidelobe_start, max_delay, doppler_sidelobe_start, range_window and doppler_window.
% A window is its weights, a name such as 'hamming',
% or a name with parameters such as {'kaiser', 6}. Links are a struct array with transmitter and receiver (from 1),
% and any of delay, shift and gain_db.
%
% optimize and baseline can also build the scenario
%   of a radar, from carrier_frequency, max_range, max_speed, range_resolution and speed_resolution;
%   of an NR pattern, from subcarrier_spacing, resource_blocks, comb, symbols_per_pulse, pulses, period, comb_offset
%   and first_symbol;
% and give either one its links, from neighbours, clock_error and carrier_error, or from stations.
