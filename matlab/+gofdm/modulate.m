function samples = modulate(grid, varargin)
%MODULATE The time samples of a grid.
%   SAMPLES = gofdm.modulate(GRID, NAME, VALUE, ...) returns a (cyclic_prefix + N)-by-K-by-D array, by the unitary
%   inverse DFT. A single GRID gives a single result.
%
%   GRID may be a design struct. The options are those of gofdm.evaluate. gofdm.samples gives whole frames.
%
%   Example:
%     samples = gofdm.modulate(ones(12, 2), 'fft_size', 64, 'cyclic_prefix', 4);
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.modulate needs a grid or a design.');
    end
    [grid, options] = gofdm.internal.kernelInputs('modulate', grid, varargin);
    samples = gofdm_gateway('modulate', grid, options);
end
