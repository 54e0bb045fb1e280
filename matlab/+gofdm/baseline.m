function design = baseline(name, varargin)
%BASELINE Make a 5G NR baseline.
%   DESIGN = gofdm.baseline(NAME, OPTION, VALUE, ...) returns the struct that gofdm.load describes. NAME is
%   'cp-ofdm-zc', 'cp-ofdm-gold', 'dft-s-ofdm-gold', 'dft-s-ofdm-gold-fdss', 'nr-prs', 'prs-comb-offsets',
%   'prs-repeated', 'zc-cyclic-shifts' or 'zc-turns'.
%   DESIGN = gofdm.baseline(NAME, SCENARIO, ...) takes the scenario from a design or from its scenario struct.
%
%   The options are 'groups', 'symbols', 'subcarriers' and those of the scenario (see help gofdm).
%   It runs the gofdm command, as gofdm.optimize does.
%
%   Example:
%     zc = gofdm.baseline('cp-ofdm-zc', 'groups', 4, 'max_delay', 100);
%     gold = gofdm.baseline('cp-ofdm-gold', zc);
    if nargin < 1 || ~gofdm.internal.isText(name)
        error('gofdm:invalidArgument', 'gofdm.baseline needs a name, such as ''cp-ofdm-zc''.');
    end
    design = gofdm.internal.makeDesign('baseline', {name}, varargin);
end
