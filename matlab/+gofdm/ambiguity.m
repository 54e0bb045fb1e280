function af = ambiguity(grid, p, q, varargin)
%AMBIGUITY The ambiguity function of two groups.
%   AF = gofdm.ambiguity(GRID, P, Q, NAME, VALUE, ...) returns an N-by-J array for the groups P and Q, counted from 1.
%   Row 1 is delay 0, and column 1 is the Doppler shift -max_doppler. A single GRID gives a single result.
%
%   GRID may be a design struct, and P and Q then the names of its stations. The options are those of gofdm.evaluate.
%
%   Example:
%     af = gofdm.ambiguity(gofdm.baseline('cp-ofdm-zc', 'groups', 2), 1, 2);
%     peak_db = 20 * log10(max(abs(af(:))));
    if nargin < 3
        error('gofdm:invalidArgument', 'gofdm.ambiguity needs a grid and two groups, p and q.');
    end
    [values, options] = gofdm.internal.kernelInputs('ambiguity', grid, varargin);
    pair = [gofdm.internal.groupNumber('p', p, grid), gofdm.internal.groupNumber('q', q, grid)];
    af = gofdm_gateway('ambiguity', values, options, pair);
end
