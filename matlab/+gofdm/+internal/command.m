function [printed, written] = command(subcommand, operands, options, output, read)
%COMMAND Run a subcommand of gofdm on MATLAB's values.
%   Each of the OPERANDS is a file's name, a design or an array. OPTIONS is what commandOptions returns. PRINTED is the
%   subcommand's JSON as a struct. If OUTPUT is given, the subcommand writes a temporary file of that name, and WRITTEN
%   is what the function READ makes of that file.
    [folder, cleanup] = gofdm.internal.temporaryFolder(); %#ok<ASGLU>
    if nargin > 3
        options.output = fullfile(folder, output);
    end
    if isfield(options, 'group') && ~isempty(options.group)
        options.group = groupText(options.group, operands{1});
    end
    kinds = gofdm.internal.flags(subcommand);
    words = {subcommand, '--json'};
    for name = fieldnames(options)'
        words = [words, gofdm.internal.flagWords(name{1}, kinds.(name{1}), options.(name{1}), folder)]; %#ok<AGROW>
    end
    for i = 1:numel(operands)
        operands{i} = gofdm.internal.asFile(sprintf('argument_%d', i), operands{i}, folder);
    end
    if ~isempty(operands)
        words = [words, {'--'}, operands];
    end
    printed = withNaN(jsondecode(gofdm.internal.runCommand(words, folder)));
    if nargin > 3
        written = read(options.output);
    end
end

function text = groupText(group, design)
% The command counts groups from 0, and takes '#0' as a number even if a station is named 0.
    if ischar(group) && isempty(regexp(group, '^#?\d+$', 'once'))
        text = group;
        return
    elseif gofdm.internal.isText(design)
        if isnumeric(group) && isscalar(group) && group >= 1
            text = sprintf('#%g', group - 1);
            return
        end
        design = gofdm.load(design);
    end
    text = sprintf('#%d', gofdm.internal.groupNumber('group', group, design) - 1);
end

function value = withNaN(value)
% JSON has null for a number that is not known, which jsondecode turns into an empty array.
    if isstruct(value)
        for name = fieldnames(value)'
            for i = 1:numel(value)
                value(i).(name{1}) = withNaN(value(i).(name{1}));
            end
        end
    elseif isnumeric(value) && isempty(value)
        value = NaN;
    end
end
