function design = readDesign(file)
%READDESIGN The variables of a .mat design. It is separate from gofdm.load, inside which the built-in load is hidden.
    if file(1) == '-'
        file = ['./' file];
    end
    try
        design = load('-mat', file);
    catch problem
        error('gofdm:file', 'Cannot read %s: %s', file, problem.message);
    end
    if ~all(isfield(design, {'format_version', 'metadata', 'grid', 'scenario'}))
        error('gofdm:file', '%s is not a saved design. Pass a bare grid to gofdm.evaluate.', file);
    end
    if design.format_version > 6
        error('gofdm:file', '%s has format version %d, and this toolbox reads up to 6. Upgrade it.', file, ...
            design.format_version);
    end
    if design.format_version < 5  % Older formats had no oversampling and no default links.
        design.scenario.oversampling = 1;
        design.scenario.in_step = 1;
        design.scenario.carrier_frequency = [];
    end
    design.feasible = logical(design.feasible);
end
