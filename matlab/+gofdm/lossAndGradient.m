function [loss, gradient] = lossAndGradient(grid, varargin)
%LOSSANDGRADIENT The loss w*APSL + (1 - w)*CPSL + penalty*max(PAPR - limit, 0), in dB, and its gradient.
%   [LOSS, GRADIENT] = gofdm.lossAndGradient(GRID, NAME, VALUE, ...) returns the gradient dL/dRe + 1i*dL/dIm with the
%   size and the precision of GRID. Calls with the same scenario reuse one plan.
%
%   Besides the options of gofdm.evaluate:
%     'apsl_weight'       w (0.5)
%     'papr_limit_db'     the limit (2), or Inf for none
%     'papr_penalty'      (1)
%     'sidelobe_mask_db'  'sloped', or floor(N/2) + 1 values (flat)
%     'norm'              p, to take p-norms in place of each maximum
%
%   Example:
%     grid = exp(2i * pi * rand(24, 2, 3));
%     [loss, gradient] = gofdm.lossAndGradient(grid, 'fft_size', 128, 'norm', 8);
    if nargin < 1
        error('gofdm:invalidArgument', 'gofdm.lossAndGradient needs a grid or a design.');
    end
    [grid, options] = gofdm.internal.kernelInputs('loss', grid, varargin);
    [loss, gradient] = gofdm_gateway('loss', grid, options);
end
