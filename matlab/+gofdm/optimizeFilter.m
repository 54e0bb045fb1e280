function design = optimizeFilter(design, varargin)
%OPTIMIZEFILTER Keep a design's pilots, and give each group's receiver a mismatched filter.
%   BETTER = gofdm.optimizeFilter(DESIGN, NAME, VALUE, ...) runs the command "gofdm optimize-filter". DESIGN is a design
%   struct or a file. BETTER has the same grid, and the M-by-K-by-D field filter. A missed limit gives the warning
%   gofdm:infeasible.
%   BETTER = gofdm.optimizeFilter(GRID, SCENARIO, ...) takes anyone's pilots, on a design's scenario.
%
%   The options are 'loss_db', the most SNR that a receiver may lose (1), and as in gofdm.optimize
%     'apsl_limit_db', 'cpsl_limit_db', 'apsl_weight', 'sidelobe_mask_db', 'sidelobes', 'repeat_pulses', 'effort',
%     'device', 'threads', 'checkpoint'
%
%   Example:
%     better = gofdm.optimizeFilter(gofdm.baseline('cp-ofdm-gold', 'groups', 2, 'max_delay', 100), 'loss_db', 1.5);
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.optimizeFilter needs a design.');
    end
    design = gofdm.internal.makeDesign('optimize-filter', {design}, varargin);
end
