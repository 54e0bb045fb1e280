function names = scenarioNames()
%SCENARIONAMES The fields of a scenario that do not come from a grid's size.
    names = {'fft_size', 'subcarrier_spacing', 'max_doppler', 'doppler_bins', 'cyclic_prefix', 'symbol_interval', ...
        'subcarrier_indices', 'sidelobe_start', 'max_delay'};
end
