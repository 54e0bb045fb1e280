function options = namedWindows(options, subcarriers, symbols)
%NAMEDWINDOWS Replace the names of windows by their weights.
%   The names are SciPy's, so the gofdm command computes the weights. The last result is cached for loops.
    persistent asked answer
    names = {'range_window', 'doppler_window'};
    named = names(cellfun(@(name) ischar(options.(name)) || iscell(options.(name)), names));
    if isempty(named)
        return
    end
    question = struct('groups', size(options.subcarrier_indices, 3), 'symbols', symbols, 'subcarriers', subcarriers, ...
        'doppler_bins', 1);
    for name = [named, {'fft_size', 'subcarrier_spacing', 'subcarrier_indices', 'symbol_times'}]
        question.(name{1}) = options.(name{1});
    end
    if ~isequal(question, asked)
        state = warning('off', 'gofdm:command');  % Any warning would be about this helper call's scenario, not the user's.
        restore = onCleanup(@() warning(state));
        pairs = [fieldnames(question), struct2cell(question)]';
        design = gofdm.baseline('cp-ofdm-gold', pairs{:});
        [asked, answer] = deal(question, design.scenario);
    end
    for name = named
        options.(name{1}) = answer.(name{1});
    end
end
