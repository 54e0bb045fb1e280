// The optimiser's inner loop for a batch of designs: from parameters to grids and back, and rounds of L-BFGS steps.
//
// The *chain* is parameters → sequences S → B·S·A → diag(c)·B·S·A. B and A are the waveform's frequency and time
// spreading, and c is its spectral shaping. All arrays are dense, in single precision and on the device unless they say
// otherwise, with a leading axis of designs.
#pragma once

#include <functional>

#include "descent/lbfgs.hpp"
#include "plan.hpp"

namespace gofdm::core::descent {

// How a line of parameters gives a line of symbols. `Constrain` in chain_passes.hpp has the formulas.
enum class Constraint { free, polar, unimodular, quantised, segment, square, triangle, ellipsoid };

GOFDM_ANYWHERE Index parameters_per_symbol(Constraint c) {
    return c == Constraint::unimodular || c == Constraint::quantised || c == Constraint::segment ? 1 : 2;
}

// B, or the transpose of A. With neither `picks` nor `matrix` it is the identity.
struct Axis {
    Index inputs, outputs;
    // The outputs, among the bins of the unitary DFT of the inputs. More outputs than inputs pad those with zeros.
    std::vector<Index> picks;
    bool inverse;               // of that DFT
    std::vector<Value> matrix;  // (outputs, inputs)
};

// The preconditioner is measured on this many groups, since the first sidelobes are alike in all.
constexpr Index sampled_groups = 4;

constexpr Index ellipsoid_normals = 4, ellipsoid_rows = 2 + ellipsoid_normals;

struct ChainSpec {
    Index designs, groups;
    Constraint constraint;
    Index phases;  // of a quantised constraint
    Axis frequency, time;
    std::vector<Value> shaping;  // c
    // Unless this is 0, M more parameters p follow a design's groups, and c is shaping·(1 + shaping_step·p).
    double shaping_step;
    // For the `ellipsoid`, as (groups, ellipsoid_rows, group_size): each group's centre, its semi-axes, and the
    // orthonormal directions that its parameters are kept out of.
    std::vector<float> ellipsoids = {};

    Index group_size() const { return time.inputs * frequency.inputs * parameters_per_symbol(constraint); }
    Index size() const { return groups * group_size() + (shaping_step != 0 ? frequency.outputs : 0); }
    Index group_pilots() const { return time.outputs * frequency.outputs; }
    Index sample_size() const { return std::min(groups, sampled_groups); }
};

// The caller's arrays, in which each evaluation leaves its intermediate values.
struct Trace {
    float* parameters;
    Value *sequences, *spread, *grid, *by_grid;
    Levels* reports;
};

// The gradient of a loss with respect to each array of the trace that it depends on directly. All but the first may be
// null.
struct Gradients {
    const Value* by_grid;
    const double *along_spread, *along_sequences;  // (groups): a multiple of each group's own values
    const float* by_parameters;                    // without those of the shaping
};

constexpr Index max_steps = 32;  // in a round

struct Round {
    // The plans, each with every design's settings in host memory. A design is updated if it is active in any of them.
    std::vector<std::pair<Plan*, const LossSettings*>> plans;
    const SharedObjective* shared;
    // If set, it is called after the plans. It adds further terms to the trace's reports, and returns all the
    // gradients.
    std::function<Gradients()> more_terms;
    lbfgs::Preconditioner preconditioner;
    Index slots, first_number, steps;
    lbfgs::State before, after;  // `before` is only read, and from step −1 only its `x`
    // The results on the host.
    Levels* history;  // (steps, designs); NaN for a design that is inactive
    double* lengths;  // those of `after`
    Value* sample;    // (sample_size, K, M) of the grid at `after`, or null. If set, the trace is left at `after`
};

// One thread at a time may use it. `stream` is a cudaStream_t, and only `run` waits for it.
class Descent {
public:
    virtual ~Descent() = default;

    // Fills the trace, up to its grid.
    virtual void forward(const float* x, void* stream) = 0;
    // The gradient with respect to the parameters, at the point that the trace holds.
    virtual void adjoint(const Gradients& gradients, float* result, void* stream) = 0;

    virtual void run(const Round& round, void* stream) = 0;

    // The preconditioner of rank `max_rank` at the point that the trace holds. Its basis is the gradients of ½·Σ
    // moment·|X|² with respect to each group's parameters. `moments` is (max_rank, symbols, M) on the host, and
    // `symbols` is 1 or K.
    virtual void precondition(const float* moments, Index symbols, float* basis, double* inverse, void* stream) = 0;
};

}  // namespace gofdm::core::descent
