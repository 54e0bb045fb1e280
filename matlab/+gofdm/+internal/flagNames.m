function names = flagNames(subcommand)
%FLAGNAMES The options of a subcommand, as its own help lists them. The toolbox therefore keeps no list of its own.
    persistent known
    if isempty(known)
        known = containers.Map();
    end
    key = [subcommand ' ' getenv('GOFDM_COMMAND')];
    if ~isKey(known, key)
        [folder, cleanup] = gofdm.internal.temporaryFolder(); %#ok<ASGLU>
        listed = gofdm.internal.runCommand(subcommand, struct('help', true), {}, folder);
        flags = regexp(listed, '(?m)^  --[a-z0-9-]+', 'match');
        known(key) = setdiff(strrep(regexprep(flags, '^  --', ''), '-', '_'), {'json', 'progress'});
    end
    names = known(key);
end
