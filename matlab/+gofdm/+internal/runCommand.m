function design = runCommand(subcommand, options, operands)
%RUNCOMMAND Run the gofdm command with a .mat file as its output, and read that file.
    folder = tempname();
    mkdir(folder);
    cleanup = onCleanup(@() system(['rm -rf ' quoted(folder)]));
    output = fullfile(folder, 'design.mat');
    messages = fullfile(folder, 'messages.txt');
    program = getenv('GOFDM_COMMAND');
    if isempty(program)
        program = 'gofdm';
    end

    words = {program, subcommand, ['--output=' output]};
    for name = fieldnames(options)'
        value = options.(name{1});
        if ~isempty(value)
            words{end + 1} = ['--' strrep(name{1}, '_', '-') '=' flagValue(name{1}, value, folder)]; %#ok<AGROW>
        end
    end
    if ~isempty(operands)
        words = [words, {'--'}, operands];
    end
    [status, ~] = system([strjoin(cellfun(@quoted, words, 'UniformOutput', false), ' ') ' 2>' quoted(messages)]);

    said = strtrim(regexprep(fileread(messages), 'gofdm: (error|warning): ', ''));
    if status == 126 || status == 127
        error('gofdm:commandNotFound', ['Cannot run %s. Install it with "pip install ." and put it on the PATH, ' ...
            'or set GOFDM_COMMAND to its full path.'], program);
    elseif status == 2
        error('gofdm:invalidArgument', '%s', said);
    elseif status == 3
        warning('gofdm:infeasible', '%s', said);
    elseif status ~= 0 && ~(status == 130 && isfile(output))
        error('gofdm:commandFailed', '%s ended with status %d: %s', program, status, said);
    elseif ~isempty(said)
        warning('gofdm:command', '%s', said);
    end
    design = gofdm.internal.readDesign(output);
end

function text = quoted(text)
% Between single quotes a POSIX shell changes nothing, so only the quote itself needs care.
    text = ['''' strrep(text, '''', '''\''''') ''''];
end

function text = flagValue(name, value, folder)
    if ischar(value)
        text = value;
    elseif strcmp(name, 'init') && isstruct(value) && isfield(value, 'metadata')
        text = fullfile(folder, 'init.mat');
        save('-v7', text, '-struct', 'value');
    elseif ~isnumeric(value)
        error('gofdm:invalidArgument', '%s must be text or numbers, not %s.', name, class(value));
    elseif strcmp(name, 'init')
        text = fullfile(folder, 'init.mat');
        save('-v7', text, 'value');
    elseif any(strcmp(name, {'fdss', 'sidelobe_mask_db'}))
        text = fullfile(folder, [name '.txt']);
        file = fopen(text, 'w');
        fprintf(file, '%.17g%+.17gj\n', [real(double(value(:))), imag(double(value(:)))]');
        fclose(file);
    elseif ~isreal(value)
        error('gofdm:invalidArgument', '%s must be real.', name);
    elseif strcmp(name, 'papr_limit_db') && isequal(value, Inf)
        text = 'none';
    else
        text = strjoin(arrayfun(@decimal, value(:)', 'UniformOutput', false), ',');
    end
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
