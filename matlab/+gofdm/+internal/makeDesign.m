function design = makeDesign(subcommand, operands, pairs)
%MAKEDESIGN Run a subcommand that writes a design, and return that design.
    options = gofdm.internal.commandOptions(subcommand, pairs, {'output'});
    [~, design] = gofdm.internal.command(subcommand, operands, options, 'design.mat', @gofdm.internal.readDesign);
end
