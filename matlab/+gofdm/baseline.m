function design = baseline(name, varargin)
%BASELINE Make a 5G NR baseline.
%   DESIGN = gofdm.baseline(NAME, OPTION, VALUE, ...) returns the struct that gofdm.load describes. NAME is
%   'cp-ofdm-zc', 'cp-ofdm-gold', 'dft-s-ofdm-gold', 'dft-s-ofdm-gold-fdss', 'nr-prs', 'prs-comb-offsets',
%   'zc-cyclic-shifts' or 'zc-turns'.
%
%   The options are 'groups', 'symbols', 'subcarriers' and those of the scenario (see help gofdm).
%   It runs the gofdm command, as gofdm.optimize does.
    if nargin < 1 || ~gofdm.internal.isText(name)
        error('gofdm:invalidArgument', 'gofdm.baseline needs a name, such as ''cp-ofdm-zc''.');
    end
    options = gofdm.internal.parseOptions(varargin, gofdm.internal.flagNames('baseline'));
    design = gofdm.internal.makeDesign('baseline', options, {char(name)});
end
