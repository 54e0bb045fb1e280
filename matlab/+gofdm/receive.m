function [frames, map] = receive(design, capture, varargin)
%RECEIVE Find a design's frames in a capture, and detect the targets in each.
%   [FRAMES, MAP] = gofdm.receive(DESIGN, CAPTURE, NAME, VALUE, ...) runs the command "gofdm receive". DESIGN is a design
%   struct or a file. CAPTURE is a vector of complex samples or a file. FRAMES is a struct array with
%     start            the number of samples before the frame's first prefix
%     carrier_offset   in hertz
%     detections       a struct array with range (m), velocity (m/s) and snr_db, the strongest first. Each also has
%                      range_uncertainty, velocity_uncertainty, doppler (Hz) and its complex amplitude. A velocity is
%                      NaN if the frame cannot measure it, or if the carrier is not known
%     time             seconds from the capture's start to the middle of the frame
%     group, station, pilots   the receiver's number and name, and a digest of its pilots, for gofdm.locate
%     good, note       whether the frame can be trusted, and if not, why
%     fit, clock_ppm, gain_change_db, phase_noise   how well it fits, and what was corrected
%     rejected_db      by how much the rejection of interference lowered the floor
%   MAP is the map on which the first frame that is not damaged was searched, or empty if there is none. It has snr_db,
%   with a row for each of its velocities and dopplers, and a column for each of its ranges.
%
%   Each flag of that command is an option. The main ones are
%     'carrier_frequency'   in hertz; by default the design's
%     'group'               the group that was sent, counted from 1, or its station's name
%     'fft_size', 'cyclic_prefix', 'center' (true or false), 'framing'   as they were given to "gofdm export"
%     'start', 'sample_rate', 'sample_type', 'channel' (from 0), 'channels', 'variable', 'false_alarm_rate'
%     'undo_shift'          true or false; by default only if a design without links needs it
%     'array'               true if the channels are an array; CAPTURE then has a column for each. Each detection then
%                           has azimuth, elevation and their uncertainties, in degrees
%     'array_rows'          the array's level rows; the channels go row by row from the bottom
%     'array_spacing', 'array_gains'   in wavelengths; each channel's complex gain, which is divided out
%     'output'              a .png file for the range-velocity picture; the table is written beside it as .csv
%
%   Example:
%     design = gofdm.baseline('cp-ofdm-gold', 'groups', 1, 'cyclic_prefix', 144, 'carrier_frequency', 28e9);
%     sent = [zeros(500, 1); gofdm.samples(design); zeros(500, 1)];
%     frames = gofdm.receive(design, sent + 0.1 * circshift(sent, 82) + 0.01 * randn(size(sent)));
%     ranges = [frames(1).detections.range];
    if nargin < 2
        error('gofdm:invalidArgument', 'gofdm.receive needs a design and a capture.');
    end
    options = gofdm.internal.commandOptions('receive', varargin);
    [folder, cleanup] = gofdm.internal.temporaryFolder(); %#ok<ASGLU>
    if ~isfield(options, 'output')
        options.output = fullfile(folder, 'targets.png');
    end
    if ~isfield(options, 'map')
        options.map = fullfile(folder, 'map.mat');
    end
    printed = gofdm.internal.command('receive', {design, capture}, options);
    frames = printed.frames;
    [frames.group] = deal(printed.group + 1);
    [frames.station] = deal(printed.station);
    for i = 1:numel(frames)
        if ~isstruct(frames(i).detections)
            frames(i).detections = struct('range', {}, 'velocity', {}, 'snr_db', {}, 'range_uncertainty', {}, ...
                'velocity_uncertainty', {}, 'doppler', {}, 'amplitude', {});
        end
        for j = 1:numel(frames(i).detections)
            parts = frames(i).detections(j).amplitude;
            frames(i).detections(j).amplitude = complex(parts(1), parts(2));
        end
    end
    map = [];
    if nargout > 1 && exist(options.map, 'file')
        map = gofdm.internal.readVariables(options.map);
    end
end
