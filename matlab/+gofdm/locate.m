function targets = locate(design, frames, varargin)
%LOCATE Join several stations' detections into targets on the map.
%   TARGETS = gofdm.locate(DESIGN, FRAMES, NAME, VALUE, ...) runs the command "gofdm locate". FRAMES is what
%   gofdm.receive or gofdm.receiveGrid returned for one station, or a cell array of that for several. TARGETS is a
%   struct array with
%     time                  seconds from the start of the captures
%     x, y, z               metres east, north and up, with their 3-by-3 covariance
%     velocity              east, north and up, in m/s, with its velocity_covariance. An unknown component is NaN
%     stations              the names of those that detected it
%     latitude, longitude   in degrees, if the stations have them
%
%   The option 'output' names a file for the targets: .csv, .geojson or a picture.
%
%   Example:
%     design = gofdm.baseline('prs-repeated', 'subcarrier_spacing', 30e3, 'resource_blocks', 6, 'pulses', 16, ...
%         'groups', 1, 'fft_size', 256, 'carrier_frequency', 3.5e9);
%     heard = gofdm.capture(design, 'antennas', 4, 'rows', 2, 'map_target', [100, 250, 60, 0, -15, 0, 1]);
%     targets = gofdm.locate(design, gofdm.receive(design, heard, 'array', true, 'array_rows', 2));
    if nargin < 2
        error('gofdm:invalidArgument', 'gofdm.locate needs a design and frames.');
    end
    if ~iscell(frames)
        frames = {frames};
    end
    options = gofdm.internal.commandOptions('locate', varargin);
    [folder, cleanup] = gofdm.internal.temporaryFolder(); %#ok<ASGLU>
    files = cell(1, numel(frames));
    for i = 1:numel(frames)
        files{i} = fullfile(folder, sprintf('frames_%d.json', i));
        file = fopen(files{i}, 'w');
        fwrite(file, unicode2native(jsonencode(asResult(frames{i})), 'UTF-8'));
        fclose(file);
    end
    printed = gofdm.internal.command('locate', [{design}, files], options);
    targets = printed.targets;
    if ~isstruct(targets)
        targets = struct('time', {}, 'x', {}, 'y', {}, 'z', {}, 'velocity', {}, 'covariance', {}, ...
            'velocity_covariance', {}, 'stations', {});
    end
end

function result = asResult(frames)
% What the command "receive --json" printed. Cells keep jsonencode from writing a lone struct without its list.
    if isempty(frames) || ~all(isfield(frames, {'detections', 'group', 'station'})) || any(diff([frames.group]))
        error('gofdm:invalidArgument', 'Give the frames that gofdm.receive returned, in one cell for each station.');
    end
    result = struct('group', frames(1).group - 1, 'station', frames(1).station);
    for i = 1:numel(frames)
        frames(i).detections = num2cell(rmfield(frames(i).detections, 'amplitude'));
    end
    result.frames = num2cell(frames);
end
