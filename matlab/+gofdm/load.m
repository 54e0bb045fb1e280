function design = load(file)
%LOAD Read a saved design.
%   DESIGN = gofdm.load(FILE) reads a .mat design, or an .npz one through the gofdm command. The .mat file may
%   come from gofdm.save, or from the built-in save of a design struct. The struct has
%     grid        M-by-K-by-D
%     sequences   floor(M/alpha)-by-floor(K/beta)-by-D
%     fdss        M-by-1
%     scenario, metrics, history   structs
%     feasible    whether every limit was met
%     existing_cpsl_db   the CPSL against the existing groups, or -Inf
%     notch_depths_db    the depth of each notch, if the design was given any
%     metadata    every setting, as JSON
%   and, for discrete sequences, phase_indices (from 0). A network's design has its stations' names in stations.
%   A design from gofdm.optimizeFilter has its receive filter in filter, which is M-by-K-by-D.
%
%   Example:
%     gofdm.save(gofdm.baseline('cp-ofdm-zc', 'groups', 2), 'design.mat');
%     design = gofdm.load('design.mat');
    if nargin < 1 || ~gofdm.internal.isText(file)
        error('gofdm:invalidArgument', 'gofdm.load needs the name of a file.');
    end
    file = char(file);
    if ~isfile(file)
        error('gofdm:file', 'There is no file %s.', file);
    end
    [~, ~, extension] = fileparts(file);
    if strcmpi(extension, '.mat')
        design = gofdm.internal.readDesign(file);
    else
        design = gofdm.internal.makeDesign('export', {file}, {});
    end
end
