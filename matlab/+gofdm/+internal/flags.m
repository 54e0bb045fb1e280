function kinds = flags(subcommand)
%FLAGS The options of a subcommand, as its own help lists them. The toolbox therefore keeps no list of its own.
%   KINDS has a field for each option, with the word that the help shows for its value, such as 'FILE' or 'ROWS'.
%   That is '' for a switch that takes no value, and 'no' for one that also has a form with --no-.
    persistent known
    if isempty(known)
        known = containers.Map();
    end
    key = [subcommand ' ' getenv('GOFDM_COMMAND')];
    if ~isKey(known, key)
        [folder, cleanup] = gofdm.internal.temporaryFolder(); %#ok<ASGLU>
        listed = gofdm.internal.runCommand({subcommand, '--help'}, folder);
        kinds = struct();
        for line = regexp(listed, '(?m)^  (-o[^,]*, )?--[a-z0-9-]+(, --no| \S+)?', 'match')
            words = strsplit(regexprep(line{1}, '^  (-o[^,]*, )?--|,| --', ' '), ' ');
            kinds.(strrep(words{2}, '-', '_')) = strjoin(words(3:end), '');
        end
        % These control what a terminal shows.
        known(key) = rmfield(kinds, intersect(fieldnames(kinds), {'json', 'json_lines', 'progress'}));
    end
    kinds = known(key);
end
