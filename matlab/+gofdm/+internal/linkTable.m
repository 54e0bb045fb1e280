function table = linkTable(links, design)
%LINKTABLE Links as rows of [transmitter, receiver, earliest, latest, lowest, highest, gain_db], with groups from 1.
%   LINKS is such a matrix, or a struct array with transmitter and receiver, and any of delay, shift and gain_db.
%   If a DESIGN is given, the struct's groups may be the names of its stations.
    table = links;
    if isstruct(links)
        known = {'transmitter', 'receiver', 'delay', 'shift', 'gain_db'};
        if ~all(isfield(links, known(1:2))) || ~all(ismember(fieldnames(links), known))
            error('gofdm:invalidArgument', 'A link has the fields %s, and needs the first two.', strjoin(known, ', '));
        end
        table = zeros(numel(links), 7);
        places = {1, 2, 3:4, 5:6, 7};
        for i = 1:numel(links)
            for j = find(isfield(links, known))
                value = links(i).(known{j});
                if j <= 2 && nargin > 1 && gofdm.internal.isText(value)
                    value = gofdm.internal.groupNumber(sprintf('The %s of link %d', known{j}, i), value, design);
                end
                if ~isnumeric(value) || numel(value) > numel(places{j})
                    error('gofdm:invalidArgument', 'The %s of link %d has too many values, or is not numeric.', known{j}, i);
                elseif ~isempty(value)
                    table(i, places{j}) = value;
                end
            end
        end
    elseif ~isempty(links) && (~isnumeric(links) || ~ismatrix(links) || size(links, 2) ~= 7)
        error('gofdm:invalidArgument', ['links must be a struct array, or a matrix with the columns transmitter, ' ...
            'receiver, earliest, latest, lowest, highest and gain_db.']);
    end
    if ~isempty(table) && any(any(table(:, 1:2) < 1))
        error('gofdm:invalidArgument', 'Link %d names a group below 1, but groups are counted from 1.', ...
            find(any(table(:, 1:2) < 1, 2), 1));
    end
end
