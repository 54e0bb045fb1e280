function options = commandOptions(subcommand, pairs, without)
%COMMANDOPTIONS Name-value pairs as a struct, for the flags of a subcommand except those named in WITHOUT.
    if nargin < 3
        without = {};
    end
    options = gofdm.internal.parseOptions(pairs, setdiff(fieldnames(gofdm.internal.flags(subcommand)), without));
end
