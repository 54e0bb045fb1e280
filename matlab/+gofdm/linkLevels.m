function levels = linkLevels(grid, varargin)
%LINKLEVELS Each link's highest level, with its delay and shift.
%   LEVELS = gofdm.linkLevels(GRID, 'links', LINKS, NAME, VALUE, ...) or gofdm.linkLevels(DESIGN) returns a struct array
%   with transmitter, receiver, delay (s), shift (Hz) and level_db, the worst first. The options are gofdm.evaluate's.
%
%   Example:
%     design = gofdm.baseline('cp-ofdm-zc', 'groups', 2);
%     levels = gofdm.linkLevels(design, 'links', struct('transmitter', 1, 'receiver', 2, 'delay', [0 1e-6]));
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.linkLevels needs a grid or a design.');
    end
    [grid, options] = gofdm.internal.kernelInputs('links', grid, varargin);
    found = gofdm_gateway('links', double(grid), options)';
    table = sortrows([options.links(:, 1:2), found(:, [2, 3, 1])], -5);
    levels = cell2struct(num2cell(table), {'transmitter', 'receiver', 'delay', 'shift', 'level_db'}, 2);
end
