function frames = receive(design, capture, varargin)
%RECEIVE Find a design's frames in a capture, and detect the targets in each.
%   FRAMES = gofdm.receive(DESIGN, CAPTURE, NAME, VALUE, ...) runs the command "gofdm receive". DESIGN is a design
%   struct or a file. CAPTURE is a vector of complex samples or a file. FRAMES is a struct array with
%     start            the number of samples before the frame's first prefix
%     carrier_offset   in hertz
%     detections       a struct array with range (m), velocity (m/s) and snr_db, the strongest first. Each also has
%                      range_uncertainty, velocity_uncertainty and doppler (Hz). A velocity is NaN if the frame
%                      cannot measure it, or if the carrier is not known
%     good, note       whether the frame can be trusted, and if not, why
%     fit, clock_ppm, gain_change_db, phase_noise   how well it fits, and what was corrected
%     rejected_db      by how much the rejection of interference lowered the floor
%
%   The options are
%     'carrier_frequency'   in hertz; by default the design's
%     'group'               the group that was sent, counted from 1, or its station's name
%     'fft_size', 'cyclic_prefix', 'center' (true or false), 'framing'   as they were given to "gofdm export"
%     'start', 'sample_rate', 'sample_type', 'channel' (from 0), 'channels', 'variable', 'false_alarm_rate'
%     'undo_shift'          true or false; by default only if a design without links needs it
%     'array'               true if the channels are a horizontal linear array; CAPTURE then has a column for each.
%                           Each detection then has azimuth and azimuth_uncertainty, in degrees
%     'array_spacing', 'array_gains'   in wavelengths; each channel's complex gain, which is divided out
%     'output'              a .png file for the range-velocity picture; the table is written beside it as .csv
%
%   Example:
%     frames = gofdm.receive(design, 'capture.ci16', 'carrier_frequency', 28e9, 'center', true);
%     ranges = [frames(1).detections.range];
    if nargin < 2
        error('gofdm:invalidArgument', 'gofdm.receive needs a design and a capture.');
    end
    options = gofdm.internal.parseOptions(varargin, {'carrier_frequency', 'group', 'fft_size', 'cyclic_prefix', ...
        'center', 'framing', 'start', 'sample_rate', 'sample_type', 'channel', 'channels', 'variable', ...
        'false_alarm_rate', 'undo_shift', 'array', 'array_spacing', 'array_gains', 'output'});
    if isfield(options, 'group') && ~ischar(options.group)
        if ~isnumeric(options.group) || ~isscalar(options.group) || options.group < 1
            error('gofdm:invalidArgument', 'group is a station''s name, or one number, counted from 1.');
        end
        options.group = sprintf('#%g', options.group - 1);
    end
    [folder, cleanup] = gofdm.internal.temporaryFolder(); %#ok<ASGLU>
    if ~isfield(options, 'output')
        options.output = fullfile(folder, 'targets.png');
    end
    options.json = true;
    files = {asFile('design', design, folder), asFile('capture', capture, folder)};
    result = jsondecode(gofdm.internal.runCommand('receive', options, files, folder));
    frames = result.frames;
    for i = 1:numel(frames)
        if isempty(frames(i).detections)
            frames(i).detections = struct('range', {}, 'velocity', {}, 'snr_db', {}, 'range_uncertainty', {}, ...
                'velocity_uncertainty', {}, 'doppler', {});
        end
        for name = {'velocity', 'velocity_uncertainty', 'doppler'}
            for j = find(cellfun(@isempty, {frames(i).detections.(name{1})}))
                frames(i).detections(j).(name{1}) = NaN;
            end
        end
    end
end

function file = asFile(name, value, folder)
    if gofdm.internal.isText(value)
        value = char(value);
    end
    file = gofdm.internal.flagValue(name, value, folder);
end
