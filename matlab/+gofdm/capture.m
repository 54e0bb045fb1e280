function [samples, sampleRate] = capture(design, varargin)
%CAPTURE Simulate what one station receives through real radios.
%   [SAMPLES, SAMPLERATE] = gofdm.capture(DESIGN, NAME, VALUE, ...) runs the command "gofdm capture", and returns a
%   column for each antenna, which gofdm.receive takes.
%
%   Each flag of that command is an option. The main ones are
%     'group'    the station that receives, by its name or counted from 1
%     'target'   a row [range (m), velocity (m/s), azimuth (degrees), cross-section (m^2)] for each target
%     'map_target'   a row [x, y, z, east, north, up, cross-section] for each target on the map, in m and m/s. If the
%                stations have latitudes and longitudes, those take the place of x and y
%     'antennas', 'rows', 'power_dbm', 'noise_figure_db', 'isolation_db'   each station's radio; 'none' turns a fault off
%     'clutter_db', 'carrier_frequency', 'seed'
%     'output'   a .mat, .npy or .cf32 file for the samples
%
%   Example:
%     design = gofdm.baseline('nr-prs', 'subcarrier_spacing', 30e3, 'resource_blocks', 6, 'pulses', 4, 'groups', 1);
%     samples = gofdm.capture(design, 'carrier_frequency', 3.5e9, 'antennas', 2, 'target', [300, -12, 20, 1]);
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.capture needs a design.');
    end
    options = gofdm.internal.commandOptions('capture', varargin);
    if isfield(options, 'output')
        gofdm.internal.command('capture', {design}, options);
    end
    if nargout > 0 || ~isfield(options, 'output')
        [~, heard] = gofdm.internal.command('capture', {design}, options, 'heard.mat', @gofdm.internal.readVariables);
        [samples, sampleRate] = deal(double(heard.samples), heard.sample_rate);
    end
end
