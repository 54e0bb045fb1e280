function options = parseOptions(pairs, names)
%PARSEOPTIONS Name-value pairs as a struct with one field for each that was given.
%   A design or a scenario struct before the pairs is the option 'scenario'.
    names = names(:)';
    if ~isempty(pairs) && isstruct(pairs{1}) && any(strcmp('scenario', names))
        pairs = [{'scenario'}, pairs];
    end
    if mod(numel(pairs), 2) ~= 0
        error('gofdm:invalidArgument', 'Options come in pairs of a name and a value.');
    end
    plain = @(text) lower(strrep(text, '_', ''));
    options = struct();
    for i = 1:2:numel(pairs)
        if ~gofdm.internal.isText(pairs{i})
            error('gofdm:invalidArgument', 'The name of option %d must be text, not %s.', (i + 1) / 2, class(pairs{i}));
        end
        match = strcmp(plain(char(pairs{i})), plain(names));
        if ~any(match)
            error('gofdm:unknownOption', 'Unknown option ''%s''. The options are %s.', char(pairs{i}), ...
                strjoin(names, ', '));
        end
        value = pairs{i + 1};
        if gofdm.internal.isText(value)
            value = char(value);
        end
        options.(names{match}) = value;
    end
end
