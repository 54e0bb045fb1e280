function text = flagValue(name, value, folder)
%FLAGVALUE An option's value as the gofdm command takes it. An array is written to a file in FOLDER.
    isGrid = any(strcmp(name, {'init', 'existing', 'design', 'capture'}));
    if ischar(value)
        text = value;
    elseif isGrid && isstruct(value) && isfield(value, 'metadata')
        text = fullfile(folder, [name '.mat']);
        save('-v7', text, '-struct', 'value');
    elseif iscell(value) && ~isempty(strfind(name, 'window')) && gofdm.internal.isText(value{1})
        parameters = cellfun(@(each) gofdm.internal.flagValue('a parameter', each, folder), value(2:end), ...
            'UniformOutput', false);
        text = strjoin([{char(value{1})}, parameters(:)'], ',');
    elseif strcmp(name, 'links')
        table = gofdm.internal.linkTable(value);
        table(:, 1:2) = table(:, 1:2) - 1;
        text = written(folder, name, '%s', ['transmitter,receiver,earliest,latest,lowest,highest,gain_db', ...
            sprintf('\n%d,%d,%.17e,%.17e,%.17e,%.17e,%.17e', table')]);
    elseif strcmp(name, 'stations') && (isstruct(value) || isa(value, 'table'))
        text = written(folder, name, '%s', stationLines(value));
    elseif islogical(value) && isscalar(value)
        text = sprintf('%d', value);
    elseif ~isnumeric(value)
        error('gofdm:invalidArgument', '%s must be text or numbers, not %s.', name, class(value));
    elseif isGrid
        text = fullfile(folder, [name '.mat']);
        save('-v7', text, 'value');
    elseif any(strcmp(name, {'fdss', 'array_gains', 'sidelobe_mask_db', 'symbol_times', 'range_window', ...
            'doppler_window'}))
        text = written(folder, name, '%.17g%+.17gj\n', [real(double(value(:))), imag(double(value(:)))]');
    elseif ~isreal(value)
        error('gofdm:invalidArgument', '%s must be real.', name);
    elseif strcmp(name, 'subcarrier_indices')
        if isvector(value)
            value = value(:);
        end
        row = [repmat('%.17g ', 1, size(value, 1)) '\n'];
        groups = arrayfun(@(d) sprintf(row, double(value(:, :, d))), 1:size(value, 3), 'UniformOutput', false);
        text = written(folder, name, '%s', strjoin(groups, '|'));
    elseif strcmp(name, 'notches')
        rows = cellfun(@(row) gofdm.internal.flagValue('a notch', row, folder), num2cell(value, 2), ...
            'UniformOutput', false);
        text = strjoin(rows(:)', ';');
    elseif ~isempty(strfind(name, 'limit_db')) && isequal(value, Inf)
        text = 'none';
    else
        text = strjoin(arrayfun(@decimal, value(:)', 'UniformOutput', false), ',');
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
    file = fopen(path, 'w');
    fprintf(file, format, values);
    fclose(file);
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
