function [frames, written] = samples(design, varargin)
%SAMPLES Each group's frame, as a radio is to send it.
%   FRAMES = gofdm.samples(DESIGN, NAME, VALUE, ...) returns a column for each group, with the samples that gofdm.save
%   writes to a .cf32 file. Full scale is 1.
%   [FRAMES, WRITTEN] = gofdm.samples(...) also returns their sample_rate, papr_db and aclr_db.
%
%   The options are the flags of the command "gofdm export":
%     'group'               only this group, counted from 1, or this station
%     'fft_size'            sample the same signal with another transform
%     'cyclic_prefix'       in samples of the output; by default the design's own duration
%     'center'              true to centre the band on DC
%     'framing'             'nr', 'timed' or 'packed'; by default 'nr' on an NR pattern, and otherwise 'timed'
%     'carrier_frequency'   in hertz, for the phase of NR's framing; by default the design's
%     'backoff_db'          how far the highest peak is below full scale (3)
%
%   Example:
%     design = gofdm.baseline('nr-prs', 'subcarrier_spacing', 30e3, 'resource_blocks', 24, 'groups', 2);
%     [frames, written] = gofdm.samples(design, 'fft_size', 512);
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.samples needs a design.');
    end
    options = gofdm.internal.commandOptions('export', varargin, {'output', 'each_group', 'content'});
    % SigMF's data are a .cf32 file. Unlike that, SigMF takes any design and any carrier without a complaint.
    [printed, frames] = gofdm.internal.command('export', {design}, options, 'frames.sigmf-data', @readSamples);
    written = printed.written;
    frames = reshape(frames, [], written.groups);
end

function values = readSamples(name)
    file = fopen(name, 'r', 'ieee-le');
    parts = fread(file, [2, Inf], 'float32');
    fclose(file);
    values = complex(parts(1, :), parts(2, :));
end
