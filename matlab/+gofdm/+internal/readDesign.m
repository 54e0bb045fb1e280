function design = readDesign(file)
%READDESIGN The variables of a .mat design. It is apart from gofdm.load, whose own name hides the built-in one.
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
    if design.format_version > 4
        error('gofdm:file', '%s has format version %d, and this toolbox reads up to 4. Upgrade it.', file, ...
            design.format_version);
    end
    design.feasible = logical(design.feasible);
end
