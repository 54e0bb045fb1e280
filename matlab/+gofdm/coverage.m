function result = coverage(design, varargin)
%COVERAGE Predict where each station sees a target through real radios, and what limits it.
%   RESULT = gofdm.coverage(DESIGN, NAME, VALUE, ...) runs the command "gofdm coverage". RESULT.stations is a struct
%   array with each station's name, its range in metres, what limits that range, and the cure that would gain most.
%
%   Each flag of that command is an option. The main ones are
%     'rcs', 'height', 'snr_db'   the target's cross-section (m^2), its height (m), and the SNR at which it is seen
%     'speed'    its radial speed (m/s); by default one that is not among RESULT.blind_speeds
%     'antennas', 'power_dbm', 'noise_figure_db', 'isolation_db'   each station's radio; 'none' turns a fault off
%     'output'   a file for the map: a picture, or .geojson
%
%   Example:
%     design = gofdm.baseline('nr-prs', 'subcarrier_spacing', 30e3, 'resource_blocks', 6, 'pulses', 4, 'groups', 1);
%     result = gofdm.coverage(design, 'carrier_frequency', 3.5e9, 'rcs', 0.1);
%     ranges = [result.stations.range];
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.coverage needs a design.');
    end
    result = gofdm.internal.command('coverage', {design}, gofdm.internal.commandOptions('coverage', varargin));
end
