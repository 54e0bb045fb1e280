function words = flagWords(name, kind, value, folder)
%FLAGWORDS An option as words of the gofdm command. KIND is from gofdm.internal.flags.
%   An array may be written to a file in FOLDER. An empty value leaves the option out.
    flag = strrep(name, '_', '-');
    words = {};
    if isempty(value)
        return
    elseif isempty(kind) || strcmp(kind, 'no')
        if ~isequal(value, true) && ~isequal(value, false)
            error('gofdm:invalidArgument', '%s must be true or false.', name);
        elseif value
            words = {['--' flag]};
        elseif strcmp(kind, 'no')
            words = {['--no-' flag]};
        end
    elseif strcmp(kind, 'FIELD=TITLE') && isstruct(value)
        words = cellfun(@(field) ['--' flag '=' field '=' char(value.(field))], fieldnames(value)', ...
            'UniformOutput', false);
    else
        words = {['--' flag '=' valueText(name, kind, value, folder)]};
    end
end

function text = valueText(name, kind, value, folder)
    if ischar(value)
        text = value;
    elseif strcmp(name, 'links')
        table = gofdm.internal.linkTable(value);
        table(:, 1:2) = table(:, 1:2) - 1;
        text = written(folder, name, '%s', ['transmitter,receiver,earliest,latest,lowest,highest,gain_db', ...
            sprintf('\n%d,%d,%.17e,%.17e,%.17e,%.17e,%.17e', table')]);
    elseif strcmp(name, 'stations') && (isstruct(value) || isa(value, 'table'))
        text = written(folder, name, '%s', stationLines(value));
    elseif strcmp(name, 'scenario') && isstruct(value) && ~isfield(value, 'grid')
        text = gofdm.internal.asFile(name, struct('scenario', value), folder);
    elseif strcmp(kind, 'FILE') || strcmp(name, 'init')
        text = gofdm.internal.asFile(name, value, folder);
    elseif strcmp(kind, 'VALUES') && iscell(value) && gofdm.internal.isText(value{1})  % a window with its parameters
        text = [char(value{1}), regexprep([',' decimals([value{2:end}])], ',$', '')];
    elseif islogical(value) && isscalar(value)
        text = sprintf('%d', value);
    elseif ~isnumeric(value)
        error('gofdm:invalidArgument', '%s must be text or numbers, not %s.', name, class(value));
    elseif strcmp(kind, 'VALUES')
        text = written(folder, name, '%.17g%+.17gj\n', [real(double(value(:))), imag(double(value(:)))]');
    elseif ~isreal(value)
        error('gofdm:invalidArgument', '%s must be real.', name);
    elseif strcmp(kind, 'INDICES')
        if isvector(value)
            value = value(:);
        end
        row = [repmat('%.17g ', 1, size(value, 1)) '\n'];
        groups = arrayfun(@(d) sprintf(row, double(value(:, :, d))), 1:size(value, 3), 'UniformOutput', false);
        text = written(folder, name, '%s', strjoin(groups, '|'));
    elseif strcmp(kind, 'ROWS')
        text = strjoin(cellfun(@decimals, num2cell(value, 2)', 'UniformOutput', false), ';');
    elseif ~isempty(strfind(name, 'limit_db')) && isequal(value, Inf)
        text = 'none';
    else
        text = decimals(value);
    end
end

function text = stationLines(stations)
% A struct array or a table as CSV, with every text in quotes.
    if ~isstruct(stations)
        stations = table2struct(stations);
    end
    cells = [fieldnames(stations), struct2cell(stations(:))];
    for i = 1:numel(cells)
        if isnumeric(cells{i}) || islogical(cells{i})
            cells{i} = sprintf('%.17g', cells{i});
        else
            cells{i} = ['"' strrep(char(cells{i}), '"', '""') '"'];
        end
    end
    lines = arrayfun(@(j) strjoin(cells(:, j)', ','), 1:size(cells, 2), 'UniformOutput', false);
    text = strjoin(lines, sprintf('\n'));
end

function path = written(folder, name, format, values)
    path = fullfile(folder, [name '.txt']);
    file = fopen(path, 'w', 'n', 'UTF-8');
    fprintf(file, format, values);
    fclose(file);
end

function text = decimals(numbers)
    text = strjoin(arrayfun(@decimal, numbers(:)', 'UniformOutput', false), ',');
end

function text = decimal(number)
% The shortest digits that give the number back, so that alpha = 0.55 stays the decimal that was typed.
    for digits = [7, 15, 17]
        text = sprintf('%.*g', digits, number);
        if cast(str2double(text), class(number)) == number && ~any(text == '+')
            return
        end
    end
end
