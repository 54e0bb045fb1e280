function [grid, options] = kernelInputs(command, grid, pairs)
%KERNELINPUTS A full single or double grid, and each option of one of the gateway's commands, empty for its default.
    if exist('gofdm_gateway', 'file') ~= 3
        error('gofdm:notBuilt', 'The MEX gateway is not built. Run gofdm_build once.');
    end
    names = gofdm_gateway(command);
    given = gofdm.internal.parseOptions(pairs, [names, {'scenario'}]);
    options = cell2struct(cell(numel(names), 1), names, 1);
    [scenario, design] = deal(struct(), grid);
    if isstruct(grid) && isscalar(grid) && all(isfield(grid, {'grid', 'scenario'}))
        if isfield(grid, 'filter')
            options.filter = grid.filter;
        end
        [scenario, grid] = deal(grid.scenario, grid.grid);
    end
    if ~isnumeric(grid) || isempty(grid) || ndims(grid) > 3
        error('gofdm:invalidArgument', 'The grid must be a numeric M-by-K-by-D array or a design, not a %s of size %s.', ...
            class(grid), mat2str(size(grid)));
    end
    if ~isa(grid, 'single')
        grid = double(full(grid));
    end

    if isfield(given, 'scenario')
        scenario = scenarioFor(grid, given.scenario, names);
        given = rmfield(given, 'scenario');
    end
    for name = names(isfield(scenario, names))
        options.(name{1}) = scenario.(name{1});
    end
    if isnumeric(options.links) && ~isempty(options.links)  % A design's metrics leave its links to existing groups out.
        options.links(max(options.links(:, 1:2), [], 2) > size(grid, 3), :) = [];
    end
    for name = fieldnames(given)'
        options.(name{1}) = given.(name{1});
    end
    indices = options.subcarrier_indices;
    if ~isempty(indices) && ~(isvector(indices) && numel(indices) == size(grid, 1)) && ...
            ~isequal(size(indices), [size(grid, 1), size(grid, 2)]) && ~isequal(size(indices), size(grid))
        error('gofdm:invalidArgument', ['subcarrier_indices has size %s, but needs one entry for each of the ' ...
            'grid''s %d rows, or such a column for each of its %d symbols, or the grid''s own size.'], mat2str(size(indices)), size(grid, 1), ...
            size(grid, 2));
    end
    if ~isempty(options.filter)
        if ~isnumeric(options.filter) || ~isequal(size(options.filter), size(grid))
            error('gofdm:invalidArgument', 'filter must be numbers of the grid''s size, %s.', mat2str(size(grid)));
        end
        options.filter = [real(options.filter(:)), imag(options.filter(:))].';
    end
    options.links = gofdm.internal.linkTable(options.links, design);
    options = gofdm.internal.namedWindows(options, size(grid, 1), size(grid, 2));
    options.device = deviceNumber(options.device);
    if islogical(options.in_step)
        options.in_step = double(options.in_step);
    end
    for name = names
        value = options.(name{1});
        if strcmp(name{1}, 'sidelobe_mask_db') && strcmp(value, 'sloped')
            continue
        elseif ~isnumeric(value) || ~isreal(value)
            error('gofdm:invalidArgument', '%s must be real numbers, not %s.', name{1}, class(value));
        end
        options.(name{1}) = double(full(value));
    end
end

function scenario = scenarioFor(grid, scenario, names)
% The struct of a scenario that was given with the grid, either alone or as part of a design.
    if isstruct(scenario) && isscalar(scenario) && isfield(scenario, 'scenario')
        scenario = scenario.scenario;
    end
    if ~isstruct(scenario) || ~isscalar(scenario)
        error('gofdm:invalidArgument', 'scenario must be a design or its scenario struct, not a %s.', class(scenario));
    end
    sizes = {'subcarriers', 'symbols', 'groups'};
    for axis = find(isfield(scenario, sizes))
        if ~isequal(scenario.(sizes{axis}), size(grid, axis))
            error('gofdm:invalidArgument', 'The grid is M-by-K-by-D, so it has %d %s, but the scenario has %s.', ...
                size(grid, axis), sizes{axis}, mat2str(scenario.(sizes{axis})));
        end
    end
    unknown = setdiff(fieldnames(scenario), [names, sizes, {'carrier_frequency', 'metadata'}]);
    if ~isempty(unknown)
        error('gofdm:unknownOption', 'A scenario has no field ''%s''.', unknown{1});
    end
end

function number = deviceNumber(device)
    if isempty(device) || strcmp(device, 'cpu')
        number = -1;
    elseif strcmp(device, 'cuda')
        number = 0;
    elseif ischar(device) && ~isempty(regexp(device, '^cuda:\d{1,4}$', 'once'))
        number = str2double(device(6:end));
    else
        error('gofdm:invalidArgument', 'device must be ''cpu'', ''cuda'' or such as ''cuda:1''.');
    end
end
