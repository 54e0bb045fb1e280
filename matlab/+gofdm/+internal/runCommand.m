function output = runCommand(subcommand, options, operands, folder)
%RUNCOMMAND Run the gofdm command, turn its errors and warnings into MATLAB's, and return what it printed.
%   Arrays reach the command through files in FOLDER, which is a temporary folder.
    program = getenv('GOFDM_COMMAND');
    if isempty(program)
        program = 'gofdm';
    end
    words = {program, subcommand};
    plain = {'center', 'json', 'array', 'help'};
    negatable = {'undo_shift'};
    for name = fieldnames(options)'
        value = options.(name{1});
        flag = ['--' strrep(name{1}, '_', '-')];
        if any(strcmp(name{1}, [plain, negatable])) && ~isempty(value)
            if ~isequal(value, true) && ~isequal(value, false)
                error('gofdm:invalidArgument', '%s must be true or false.', name{1});
            elseif value
                words{end + 1} = flag; %#ok<AGROW>
            elseif any(strcmp(name{1}, negatable))
                words{end + 1} = ['--no-' flag(3:end)]; %#ok<AGROW>
            end
        elseif strcmp(name{1}, 'column') && isstruct(value)
            for field = fieldnames(value)'
                words{end + 1} = [flag '=' field{1} '=' char(value.(field{1}))]; %#ok<AGROW>
            end
        elseif ~isempty(value)
            words{end + 1} = [flag '=' gofdm.internal.flagValue(name{1}, value, folder)]; %#ok<AGROW>
        end
    end
    if ~isempty(operands)
        words = [words, {'--'}, operands];
    end
    [status, output, messages] = gofdm.internal.runProgram(words, folder);

    described = '(?m)^Read \d+ rows of [^\n]*\n?';
    fprintf('%s', strjoin(regexp(messages, described, 'match'), ''));
    said = strtrim(regexprep(regexprep(messages, described, ''), 'gofdm: (error|warning): ', ''));
    if any(status == [126, 127, 9009])  % command not found; 9009 is Windows' status for it
        error('gofdm:commandNotFound', ['Cannot run %s. Install it with "pip install ." and put it on the PATH, ' ...
            'or set GOFDM_COMMAND to its full path. %s'], program, said);
    elseif status == 2
        error('gofdm:invalidArgument', '%s', said);
    elseif status == 3
        warning('gofdm:infeasible', '%s', said);
    elseif status ~= 0 && ~(status == 130 && isfile(options.output))
        error('gofdm:commandFailed', '%s ended with status %d: %s', program, status, said);
    elseif ~isempty(said)
        warning('gofdm:command', '%s', said);
    end
end
