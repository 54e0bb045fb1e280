function metrics = evaluate(grid, varargin)
%EVALUATE The metrics of a grid.
%   METRICS = gofdm.evaluate(GRID, NAME, VALUE, ...) scores an M-by-K-by-D array in double precision, and returns a
%   struct with apsl_db, cpsl_db, papr_db, frame_papr_db, mainlobe_width, window_loss_db and aclr_db.
%   METRICS = gofdm.evaluate(DESIGN, ...) takes the grid, the scenario and any receive filter from a design struct.
%
%   The options are those of the scenario (see help gofdm), 'threads', 'device' ('cpu', 'cuda' or 'cuda:1'), and
%   'filter', which is an array like the grid, or [] for the matched filter.
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.evaluate needs a grid or a design.');
    end
    design = grid;
    [grid, options] = gofdm.internal.kernelInputs(grid, varargin, {});
    metrics = gofdm_gateway('evaluate', double(grid), options);
    if isstruct(design) && isfield(design.scenario, 'pulse_length') && ~isempty(design.scenario.pulse_length)
        silence = 10 * log10(size(grid, 1) / design.scenario.pulse_length);  % a pulse's PAPR counts its chips alone
        metrics.papr_db = max(metrics.papr_db - silence, 0);
        metrics.frame_papr_db = metrics.papr_db;
    end
end
