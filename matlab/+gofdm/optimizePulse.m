function design = optimizePulse(chips, varargin)
%OPTIMIZEPULSE Design pulse codes with low aperiodic correlations.
%   DESIGN = gofdm.optimizePulse(CHIPS, NAME, VALUE, ...) designs codes of CHIPS chips each. DESIGN.sequences is
%   CHIPS-by-1-by-D, and its levels are in dB below the peak of CHIPS.
%
%   The options are
%     'groups'      D, the number of codes (1)
%     'max_lag'     the largest lag that counts, in chips (all)
%     'sidelobes'   'peak', or 'integrated' for their total energy
%     'init'        'random', 'frank', 'chirp', a design, or a column of chips for each code
%   and those of gofdm.optimize that apply, such as 'sequence', 'phases', 'effort' and 'seed'.
%
%   Example:
%     design = gofdm.optimizePulse(64, 'init', 'frank');
%     code = design.sequences;
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.optimizePulse needs the number of chips.');
    end
    names = setdiff(fieldnames(gofdm.internal.flags('optimize')), {'output', 'scenario', 'pulse_length'});
    options = gofdm.internal.parseOptions(varargin, strrep(names, 'max_delay', 'max_lag'));
    pairs = [strrep(fieldnames(options), 'max_lag', 'max_delay'), struct2cell(options)]';
    design = gofdm.optimize('pulse_length', chips, pairs{:});
end
