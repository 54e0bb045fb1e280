function output = runCommand(words, folder)
%RUNCOMMAND Run the gofdm command, turn its errors and warnings into MATLAB's, and return what it printed.
%   FOLDER is a temporary folder.
    program = getenv('GOFDM_COMMAND');
    if isempty(program)
        program = 'gofdm';
    end
    [status, output, messages] = gofdm.internal.runProgram([{program}, words], folder);

    described = '(?m)^Read \d+ rows of [^\n]*\n?';
    fprintf('%s', strjoin(regexp(messages, described, 'match'), ''));
    % The toolbox wrote the files in FOLDER itself, so it already knows how they were read.
    own = ['(?m)^Read ' regexptranslate('escape', folder) '[^\n]*\n?'];
    said = strtrim(regexprep(messages, {described, own, 'gofdm[ a-z-]*: (error|warning): '}, ''));
    interruptedWithResult = status == 130 && ~isempty(output);
    if any(status == [126, 127, 9009])  % command not found; 9009 is Windows' status for it
        error('gofdm:commandNotFound', ['Cannot run %s. Install it with "pip install ." and put it on the PATH, ' ...
            'or set GOFDM_COMMAND to its full path. %s'], program, said);
    elseif status == 2
        error('gofdm:invalidArgument', '%s', said);
    elseif status == 3
        warning('gofdm:infeasible', '%s', said);
    elseif status ~= 0 && ~interruptedWithResult
        error('gofdm:commandFailed', '%s ended with status %d: %s', program, status, said);
    elseif ~isempty(said)
        warning('gofdm:command', '%s', said);
    end
end
