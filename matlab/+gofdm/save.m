function written = save(design, file, varargin)
%SAVE Write a design to a file, or the samples that a radio is to send.
%   gofdm.save(DESIGN, FILE, NAME, VALUE, ...) runs the command "gofdm export". The extension chooses the format: .mat
%   or .npz for the whole design, .csv for its sequences, .gofdm for the C library, and .cf32, .ci16, .sigmf,
%   .sigmf-meta or .wv for samples.
%   WRITTEN = gofdm.save(...) returns the sample_rate, papr_db, aclr_db and layout of the samples.
%
%   Each flag of that command is an option. The main ones are
%     'group'        write only this group, counted from 1, or this station
%     'each_group'   true to write a file for each group, with its name added to FILE
%     'fft_size', 'cyclic_prefix', 'center', 'framing', 'carrier_frequency', 'backoff_db'   as for gofdm.samples
%
%   Example:
%     design = gofdm.baseline('cp-ofdm-zc', 'groups', 2, 'cyclic_prefix', 144);
%     gofdm.save(design, 'pilots.ci16', 'each_group', true, 'center', true);
    if nargin < 2 || ~gofdm.internal.isText(file)
        error('gofdm:invalidArgument', 'gofdm.save needs a design, and then the name of a file.');
    end
    options = gofdm.internal.commandOptions('export', varargin, {'output'});
    options.output = char(file);
    printed = gofdm.internal.command('export', {design}, options);
    if nargout > 0
        written = printed.written;
    end
end
