function af = ambiguity(grid, p, q, varargin)
%AMBIGUITY The ambiguity function of two groups.
%   AF = gofdm.ambiguity(GRID, P, Q, NAME, VALUE, ...) returns an N-by-J array for the groups P and Q, counted from 1.
%   Row 1 is delay 0, and column 1 is the Doppler shift -max_doppler. A single GRID gives a single result.
%
%   GRID may be a design struct. The options are those of gofdm.evaluate.
    if nargin < 3
        error('gofdm:invalidArgument', 'gofdm.ambiguity needs a grid and two groups, p and q.');
    end
    [grid, options] = gofdm.internal.kernelInputs(grid, varargin, {});
    groups = size(grid, 3);
    isGroup = @(g) isnumeric(g) && isscalar(g) && isreal(g) && any(g == 1:groups);
    if ~isGroup(p) || ~isGroup(q)
        error('gofdm:invalidArgument', 'p and q must be groups from 1 to %d.', groups);
    end
    options.p = double(p);
    options.q = double(q);
    af = gofdm_gateway('ambiguity', grid, options);
end
