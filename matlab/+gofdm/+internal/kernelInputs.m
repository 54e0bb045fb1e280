function [grid, options] = kernelInputs(grid, pairs, moreNames)
%KERNELINPUTS A full single or double grid, and every option as doubles, empty for its default.
    names = [gofdm.internal.scenarioNames(), {'filter', 'threads', 'device'}, moreNames];
    options = cell2struct(cell(numel(names), 1), names, 1);
    if isstruct(grid) && isscalar(grid) && all(isfield(grid, {'grid', 'scenario'}))
        for name = names(isfield(grid.scenario, names))
            options.(name{1}) = grid.scenario.(name{1});
        end
        if isfield(grid, 'filter')
            options.filter = grid.filter;
        end
        grid = grid.grid;
        if ~isempty(options.links)  % A design's metrics leave its links to existing groups out.
            options.links(max(options.links(:, 1:2), [], 2) > size(grid, 3), :) = [];
        end
    end
    if ~isnumeric(grid) || isempty(grid) || ndims(grid) > 3
        error('gofdm:invalidArgument', 'The grid must be a numeric M-by-K-by-D array or a design, not a %s of size %s.', ...
            class(grid), mat2str(size(grid)));
    end
    if ~isa(grid, 'single')
        grid = double(full(grid));
    end

    given = gofdm.internal.parseOptions(pairs, names);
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
    options.links = gofdm.internal.linkTable(options.links);
    options = gofdm.internal.namedWindows(options, size(grid, 1), size(grid, 2));
    options.device = deviceNumber(options.device);
    options.sloped_mask = isfield(options, 'sidelobe_mask_db') && strcmp(options.sidelobe_mask_db, 'sloped');
    if options.sloped_mask
        options.sidelobe_mask_db = [];
    end
    options.sloped_mask = double(options.sloped_mask);
    if islogical(options.in_step)
        options.in_step = double(options.in_step);
    end
    for name = names
        value = options.(name{1});
        if ~isnumeric(value) || ~isreal(value)
            error('gofdm:invalidArgument', '%s must be real numbers, not %s.', name{1}, class(value));
        end
        options.(name{1}) = double(full(value));
    end

    if exist('gofdm_gateway', 'file') ~= 3
        error('gofdm:notBuilt', 'The MEX gateway is not built. Run gofdm_build once.');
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
