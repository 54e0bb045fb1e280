function design = readDesign(file)
%READDESIGN The design in a .mat file. Its fields are the file's variables, or it is the one variable that is a design.
    design = gofdm.internal.readVariables(file);
    if isstruct(design) && ~isDesign(design)
        names = fieldnames(design);
        names = names(cellfun(@isDesign, struct2cell(design)));
        if numel(names) > 1
            error('gofdm:file', '%s holds several designs: %s. Read them with the built-in load.', file, ...
                strjoin(names', ', '));
        elseif ~isempty(names)
            design = design.(names{1});
        end
    end
    if ~isDesign(design)
        error('gofdm:file', '%s is not a saved design. Pass a bare grid to gofdm.evaluate.', file);
    end
    if design.format_version > 6
        error('gofdm:file', '%s has format version %d, and this toolbox reads up to 6. Upgrade it.', file, ...
            design.format_version);
    end
    s = design.scenario;
    if ~isfield(s, 'oversampling')  % Formats before version 5 had no oversampling and no default links.
        hasLinks = isfield(s, 'links') && ~isempty(s.links);
        s.oversampling = 1;
        s.in_step = double(~hasLinks && s.cyclic_prefix > 0 && any(s.max_delay > s.cyclic_prefix));
        s.carrier_frequency = [];
    end
    s.metadata = design.metadata;  % The scenario then keeps its stations when it is passed on alone.
    design.scenario = s;
    if isfield(design, 'stations')  % Octave cuts a MAT-file's text short if it is not ASCII, but decodes JSON rightly.
        stored = jsondecode(design.metadata);
        stations = stored.scenario.network.stations;
        if isstruct(stations)  % jsondecode gives cells if the stations have different fields.
            stations = num2cell(stations);
        end
        design.stations = cellfun(@(station) station.name, stations, 'UniformOutput', false);
    end
    design.feasible = logical(design.feasible);
end

function yes = isDesign(value)
    yes = isstruct(value) && isscalar(value) && all(isfield(value, {'format_version', 'metadata', 'grid', 'scenario'}));
end
