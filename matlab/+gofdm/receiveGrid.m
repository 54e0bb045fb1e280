function [frame, map] = receiveGrid(design, pilots, varargin)
%RECEIVEGRID Detect the targets in one frame that your own demodulator has received.
%   [FRAME, MAP] = gofdm.receiveGrid(DESIGN, PILOTS, NAME, VALUE, ...) takes the received value of each pilot, as M-by-K
%   or M-by-K-by-antennas in the order of the design's grid. They are not divided by that grid. Range zero is where the
%   FFT windows are the bodies of the transmitted symbols. FRAME and MAP are as gofdm.receive returns them.
%
%   The options are 'carrier_frequency', 'group', 'false_alarm_rate', 'array_rows', 'array_spacing', 'array_gains' and
%   'output', as for gofdm.receive.
%
%   Example:
%     design = gofdm.baseline('cp-ofdm-gold', 'groups', 1, 'cyclic_prefix', 144, 'carrier_frequency', 28e9);
%     late = exp(-2j * pi * (0:203)' * 82 / 2048);
%     frame = gofdm.receiveGrid(design, 0.1 * late .* design.grid + 0.01 * randn(204, 4));
    if nargin < 2 || ~isnumeric(pilots) || ndims(pilots) > 3
        error('gofdm:invalidArgument', 'gofdm.receiveGrid needs a design, and pilots as M-by-K or M-by-K-by-antennas.');
    end
    [frame, map] = gofdm.receive(design, permute(pilots, [2, 1, 3]), varargin{:}, 'grid', true);
end
