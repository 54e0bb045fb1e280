function [status, output, messages] = runProgram(words, folder)
%RUNPROGRAM Run a program with its arguments as they stand, and return what it printed on its two streams.
%   FOLDER is a temporary folder for the script and the streams.
    files = {fullfile(folder, 'output.txt'), fullfile(folder, 'messages.txt')};
    if ispc
        status = runOnWindows(words, files, folder);
    else
        % MATLAB puts its own, older libraries on the path. A user's folder may hold an old C++ runtime too, or the new
        % one that the program needs, so such folders are restored only if the program cannot start without them.
        [plain, withRuntimes] = libraryPaths();
        status = runOnUnix(words, files, folder, plain);
        missing = 'GLIBCXX|CXXABI|shared (libraries|object file)';
        if status ~= 0 && ~strcmp(plain, withRuntimes) && ~isempty(regexp(fileread(files{2}), missing, 'once'))
            status = runOnUnix(words, files, folder, withRuntimes);
        end
    end
    output = fileread(files{1});
    messages = fileread(files{2});
end

function name = pathVariable()
    name = 'LD_LIBRARY_PATH';
    if ismac
        name = 'DYLD_LIBRARY_PATH';
    end
end

function [plain, withRuntimes] = libraryPaths()
    folders = strsplit(getenv(pathVariable()), ':');
    root = [matlabroot '/'];
    % Octave's root is usually /usr, which holds the user's libraries too.
    own = strncmp(folders, root, numel(root)) & ~exist('OCTAVE_VERSION', 'builtin');
    folders = folders(~own & ~cellfun(@isempty, folders));
    withRuntimes = strjoin(folders, ':');
    plain = strjoin(folders(~cellfun(@(folder) isfile([folder '/libstdc++.so.6']), folders)), ':');
end

function status = runOnUnix(words, files, folder, libraryPath)
    lines = {['unset ' pathVariable()]};
    if ~isempty(libraryPath)
        lines = {['export ' pathVariable() '=' quoted(libraryPath)]};
    end
    if ismac  % A MATLAB that was started from the Finder has none of these folders on its PATH.
        lines{end + 1} = 'export PATH="$PATH:/opt/homebrew/bin:/usr/local/bin:/Applications/CMake.app/Contents/bin"';
    end
    command = strjoin(cellfun(@quoted, words, 'UniformOutput', false), ' ');
    lines{end + 1} = ['exec ' command ' </dev/null >' quoted(files{1}) ' 2>' quoted(files{2})];
    writeScript(fullfile(folder, 'run.sh'), sprintf('%s\n', lines{:}));
    % MATLAB starts the user's shell, which may be csh. This line means the same in every shell.
    [status, ~] = system('/bin/sh "$GOFDM_SCRIPT"');
end

function text = quoted(text)
% Between single quotes a POSIX shell changes nothing, so only the quote itself needs care.
    text = ['''' strrep(text, '''', '''\''''') ''''];
end

function status = runOnWindows(words, files, folder)
% cmd expands !NAME! after it has parsed the line, so no character of a value can act as an operator.
    escaped = regexprep(regexprep(words(2:end), '(\\*)"', '$1$1\\"'), '(\\+)$', '$1$1');
    setenv('GOFDM_PROGRAM', words{1});
    setenv('GOFDM_ARGUMENTS', sprintf('"%s" ', escaped{:}));
    setenv('GOFDM_OUTPUT', files{1});
    setenv('GOFDM_MESSAGES', files{2});
    writeScript(fullfile(folder, 'run.bat'), sprintf('%s\r\n', '@setlocal EnableDelayedExpansion', ...
        '@"!GOFDM_PROGRAM!" !GOFDM_ARGUMENTS! <NUL >"!GOFDM_OUTPUT!" 2>"!GOFDM_MESSAGES!"', '@exit /b %ERRORLEVEL%'));
    [status, ~] = system('call "%GOFDM_SCRIPT%"');
end

function writeScript(name, text)
    file = fopen(name, 'w');
    fprintf(file, '%s', text);
    fclose(file);
    setenv('GOFDM_SCRIPT', name);
end
