function design = optimize(varargin)
%OPTIMIZE Design a set of sequences.
%   DESIGN = gofdm.optimize(NAME, VALUE, ...) runs the command "gofdm optimize", and returns the struct that gofdm.load
%   describes. A missed limit gives the warning gofdm:infeasible.
%   DESIGN = gofdm.optimize(SCENARIO, ...) takes the scenario from a design or from its scenario struct.
%
%   Each flag of that command is an option, with underscores for its hyphens. The main ones are
%   'groups', 'symbols', 'subcarriers', those of the scenario (see help gofdm), and
%     'waveform', 'alpha', 'beta', 'rows', 'columns'   (indices count from 0)
%     'sequence', 'phases', 'fdss', 'papr_limit_db' (Inf for none), 'apsl_weight', 'sidelobe_mask_db', 'sidelobes'
%     'apsl_limit_db', 'cpsl_limit_db'   hold that level, and minimise the other
%     'aclr_limit_db'   hold the adjacent-channel leakage ratio at or above this
%     'notches'    a row [low, high, depth_db] for each band to keep out of, in hertz from the band's centre
%     'stations'   a file, a struct array or a table with name, x, y and so on; it needs 'carrier_frequency'
%     'column'     a struct with the title that holds each field, such as struct('azimuth', 'Dir'); and 'encoding'
%     'repeat_pulses'   true or false; by default true with 16 or more equal pulses
%     'existing'   the groups that are already deployed: a file, a design struct or an M-by-K-by-E grid
%     'method', 'effort', 'seed', 'starts', 'device', 'threads', 'checkpoint'
%     'init'   'random', 'zc', 'gold', a file, a design struct or an M-by-K-by-D grid
%     'steps', 'learning_rate', 'schedule', 'optimizer', 'beta1', 'beta2', 'epsilon', 'papr_penalty', 'input_value'
%
%   The command is "gofdm" on the PATH, or the program that the environment variable GOFDM_COMMAND names.
%
%   Example:
%     design = gofdm.optimize('groups', 3, 'subcarriers', 24, 'fft_size', 128, 'sequence', 'discrete', ...
%         'papr_limit_db', 4);
    design = gofdm.internal.makeDesign('optimize', {}, varargin);
end
