function metrics = evaluate(grid, varargin)
%EVALUATE The metrics of a grid.
%   METRICS = gofdm.evaluate(GRID, NAME, VALUE, ...) scores an M-by-K-by-D array in double precision, and returns a
%   struct with apsl_db, cpsl_db, papr_db, frame_papr_db, mainlobe_width, mainlobe_cells, window_loss_db, aclr_db,
%   rms_bandwidth, and the integrated sidelobe levels auto_isl_db and cross_isl_db, which are NaN with links.
%   METRICS = gofdm.evaluate(GRID, SCENARIO, ...) takes the scenario from a design or from its scenario struct.
%   METRICS = gofdm.evaluate(DESIGN, ...) takes the grid, the scenario and any receive filter from a design struct.
%
%   The options are those of the scenario (see help gofdm), 'threads', 'device' ('cpu', 'cuda' or 'cuda:1'), and
%   'filter', which is an array like the grid, or [] for the matched filter.
%
%   Example:
%     design = gofdm.baseline('cp-ofdm-zc', 'groups', 2);
%     metrics = gofdm.evaluate(conj(design.grid), design.scenario, 'max_delay', 100);
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.evaluate needs a grid or a design.');
    end
    [grid, options] = gofdm.internal.kernelInputs('evaluate', grid, varargin);
    metrics = gofdm_gateway('evaluate', double(grid), options);
end
