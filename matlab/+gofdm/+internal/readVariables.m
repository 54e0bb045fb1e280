function variables = readVariables(file)
%READVARIABLES The variables of a .mat file. It is separate from gofdm.load, inside which the built-in load is hidden.
    if file(1) == '-'
        file = ['./' file];
    end
    try
        if exist('OCTAVE_VERSION', 'builtin')
            variables = load(file);  % Octave's plain save writes text, whatever the extension.
        else
            variables = load(file, '-mat');
        end
    catch problem
        error('gofdm:file', 'Cannot read %s: %s', file, problem.message);
    end
end
