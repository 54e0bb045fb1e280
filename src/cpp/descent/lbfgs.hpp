// One step of preconditioned limited-memory BFGS for a batch of designs, each with its own line search.
//
// The compact form of Byrd, Nocedal and Schnabel turns the two-loop recursion into four matrix products. A step is five
// passes, with the evaluation of its trial point after the third. Each pass leaves its pieces' dot products for the
// next pass to add up in a fixed order. A design whose trial point is rejected stays where it is, and backtracks in the
// next step.
#pragma once

#include <algorithm>
#include <cmath>

#include "descent/passes.hpp"
#include "loss.hpp"

namespace gofdm::core::descent::lbfgs {

constexpr Index max_slots = max_rows;  // a checkpoint of format 3 can hold that many pairs
constexpr Index max_rank = 4;

constexpr double sufficient_decrease = 1e-4;          // Armijo's constant, at its usual value
constexpr double min_shrink = 0.1, max_shrink = 0.5;  // the range of the backtracking factor
constexpr double growth = 4;                          // lengthens the next step where the loss is concave
// Bounds on the first step: RMS size, and predicted gain.
constexpr double first_step_radians = 0.02, first_step_db = 0.3;
// Backtracking this far shows that the curvature pairs mislead, so they are dropped.
constexpr double reset_below = 0.02;
constexpr double tiny = 1e-30;
constexpr Index max_pieces = 256;  // unless there are more groups; every piece adds up the sums of all

// The state of L-BFGS. Each array has a leading axis of designs. `moves` and `changes` are the curvature pairs (s, y),
// `slopes` is sᵀg, `curvatures` is sᵀy, `inverse` is R⁻¹ of the compact form, `scale` scales the initial inverse
// Hessian, and `length` is the step length of the line search.
struct State {
    float *x, *gradient, *moves, *changes;
    Levels* reports;
    double *slopes, *curvatures, *inverse, *scale, *length;
};

struct Sums {
    double basis[max_rank], memory[max_slots];
    double first[max_slots];  // the weights of the first pass, which the third needs again
    double first_slope, slope, square;
};

// The preconditioner is I + Vᵀ·M·V on each group's parameters, and I on any that follow. A rank of 0 leaves it out.
struct Preconditioner {
    Index rank;
    const float* basis;     // V: (designs, groups, rank, group_size)
    const double* inverse;  // M: (designs, groups, rank, rank)
};

// A design's `size` parameters begin with `groups` runs of `group_size`. No piece spans two of those.
struct Sizes {
    Sizes() = default;
    Sizes(Index design_count, Index group_count, Index each_group, Index each_design)
        : designs(design_count),
          groups(group_count),
          group_size(each_group),
          size(each_design),
          piece_size(std::max(piece_values, (size + max_pieces - 1) / max_pieces)),
          group_pieces((group_size + piece_size - 1) / piece_size),
          pieces(groups * group_pieces + (size - groups * group_size + piece_size - 1) / piece_size) {}

    Index designs, groups, group_size, size, piece_size, group_pieces, pieces;
};

// Everything that a round of steps reads and writes. It is kept in device memory, so that every step has the same
// launches.
struct Steps : Sizes {
    Index slots;
    Index first_number;  // the number of the first step. Step −1 only evaluates `x`; the rest of its state is zero
    State state;
    Preconditioner preconditioner;
    float *trial_x, *trial_gradient;
    const Levels* trial_reports;
    Sums* sums;       // (designs, pieces)
    Index* taken;     // how many of these steps each design has taken; −1 for one that is inactive
    Levels* history;  // (steps, designs): the state's reports after each step
};

enum class Part { subtract, precondition, move, line_search, update_memory };

template <class Team>
class Piece {
public:
    GOFDM_TEAMWORK Piece(const Steps& steps, Index design, Index piece, const Team& team)
        : s_(steps),
          now_(steps.state),
          p_(steps.preconditioner),
          team_(team),
          design_(design),
          piece_(piece),
          number_(steps.first_number + steps.taken[design]),
          slot_((number_ + steps.slots) % steps.slots) {
        const Index grouped = s_.groups * s_.group_pieces;
        group_ = piece < grouped ? piece / s_.group_pieces : s_.groups;
        within_ = (piece - group_ * s_.group_pieces) * s_.piece_size;
        first_ = group_ * s_.group_size + within_;
        const Index left = piece < grouped ? s_.group_size - within_ : s_.size - first_;
        count_ = left < s_.piece_size ? left : s_.piece_size;
    }

    template <Part part>
    GOFDM_TEAMWORK void run() const {
        if constexpr (part == Part::subtract) subtract();
        if constexpr (part == Part::precondition) precondition();
        if constexpr (part == Part::move) move();
        if constexpr (part == Part::line_search) line_search();
        if constexpr (part == Part::update_memory) update_memory();
    }

private:
    struct ArmijoTest {
        double slope, rise;    // the rise is NaN for a grid that cannot be scored
        bool moved, accepted;  // a move of length 0 evaluates the same point again, and is accepted
    };

    GOFDM_TEAMWORK void subtract() const {
        double* weights = team_.scratch();
        team_.each(s_.slots, [&](Index i) { weights[i] = own().first[i] = -times_inverse(i, of_slots(now_.slopes)); });
        team_.combine(part(s_.trial_x), part(now_.gradient), 1, memory(now_.changes), weights, count_);
        team_.dots(own().basis, basis(), ~0u, part(s_.trial_x), count_);
    }

    GOFDM_TEAMWORK void precondition() const {
        double* weights = team_.scratch();
        float* middle = part(s_.trial_x);
        team_.each(basis().count, [&](Index r) { weights[r] = basis_weight(group_, r); });
        team_.combine(middle, middle, 1, basis(), weights, count_);
        team_.dots(own().memory, memory(now_.changes), slots_in_use(), middle, count_);
        if (number_ == 0) team_.dots(&own().first_slope, {part(now_.gradient), 0, 1}, 1, middle, count_);
    }

    GOFDM_TEAMWORK void move() const {
        double *weights = team_.scratch(), *second = weights + max_slots;
        const double scale = initial_scale(), length = now_.length[design_];
        team_.each(s_.slots, [&](Index i) {
            second[i] = scale * with_memory(i) + of_slots(now_.curvatures)[i] * own().first[i];
        });
        team_.each(s_.slots, [&](Index j) {
            weights[j] = j == slot_ ? 0 : length * sum_over_slots([&](Index i) { return second[i] * inverse(i, j); });
        });
        float *step = spare(now_.moves), *trial = part(s_.trial_x);
        team_.combine(step, trial, -scale * length, memory(now_.moves), weights, count_);
        add(trial, part(now_.x), 1, step);
        team_.dots(&own().slope, {step, 0, 1}, 1, part(now_.gradient), count_);
    }

    GOFDM_TEAMWORK void line_search() const {
        const ArmijoTest v = armijo_test();
        float *gradient = part(now_.gradient), *change = spare(now_.changes);
        if (v.moved) add(part(now_.x), part(s_.trial_x), 0, nullptr);
        if (v.accepted) {
            add(change, part(s_.trial_gradient), -1, gradient);
            add(gradient, part(s_.trial_gradient), 0, nullptr);
        }
        team_.dots(own().memory, memory(now_.moves), v.accepted ? slots_in_use() | 1u << slot_ : 0, change, count_);
        team_.dots(own().basis, basis(), v.moved ? ~0u : 0, change, count_);
        team_.dots(&own().square, {change, 0, 1}, v.moved, change, count_);
    }

    GOFDM_TEAMWORK void update_memory() const {
        const ArmijoTest v = armijo_test();
        const Index n = s_.slots, oldest = (slot_ + 1) % n;
        double* products = team_.scratch();
        team_.each(n, [&](Index i) { products[i] = with_memory(i); });
        const double size = total(&Sums::square) + team_.sum(s_.groups * p_.rank, [&](Index i) {
            return along_basis(i / p_.rank, i % p_.rank) * basis_weight(i / p_.rank, i % p_.rank);
        });
        const double curvature = products[slot_], last_scale = initial_scale();
        const bool convex = v.moved && curvature > tiny && size > tiny;
        const double length = v.accepted ? 1 : now_.length[design_] * shrink(v);
        // The inverse of [[R, r], [0, ρ]] has the new column (−R⁻¹·r, 1)/ρ. Dropping the oldest pair drops its row.
        team_.each(n, [&](Index i) {
            double* row = now_.inverse + (design_ * n + i) * n;
            row[slot_] = convex ? ((i == slot_) - times_inverse(i, products)) / curvature : 0;
            if (i == oldest || !(length > reset_below)) {
                for (Index j = 0; j < n; ++j) row[j] = 0;
            }
            of_slots(now_.slopes)[i] = (i == slot_ ? v.slope : of_slots(now_.slopes)[i]) + products[i];
            if (i == slot_) of_slots(now_.curvatures)[i] = curvature;
        });
        team_.each(1, [&](Index) {
            now_.scale[design_] = convex ? curvature / size : last_scale * (v.moved ? growth : 1);
            now_.length[design_] = length;
            if (v.accepted) now_.reports[design_] = s_.trial_reports[design_];
            s_.history[s_.taken[design_]++ * s_.designs + design_] = now_.reports[design_];
        });
    }

    // out = base + weight·other, on this piece.
    GOFDM_TEAMWORK void add(float* out, const float* base, double weight, const float* other) const {
        team_.combine(out, base, 1, {other, 0, other ? 1 : 0}, &weight, count_);
    }

    GOFDM_TEAMWORK ArmijoTest armijo_test() const {
        const double slope = total(&Sums::slope);
        const double rise = s_.trial_reports[design_].loss - now_.reports[design_].loss;
        const bool moved = slope < 0 && rise < sufficient_decrease * slope;
        return {slope, rise, moved, moved || now_.length[design_] == 0};
    }

    // The backtracking factor, by safeguarded quadratic interpolation.
    static GOFDM_TEAMWORK double shrink(const ArmijoTest& v) {
        const double bend = v.rise - v.slope;
        return bend > 0 ? fmin(fmax(-0.5 * v.slope / bend, min_shrink), max_shrink) : min_shrink;
    }

    // The scale of the initial inverse Hessian.
    GOFDM_TEAMWORK double initial_scale() const {
        if (number_ != 0) return now_.scale[design_];
        const double slope = fmax(total(&Sums::first_slope), tiny);
        return fmin(first_step_radians * sqrt(double(s_.size) / slope), first_step_db / slope);
    }

    GOFDM_TEAMWORK double along_basis(Index group, Index r) const {
        double sum = 0;
        GOFDM_ROLLED
        for (Index i = 0; i < s_.group_pieces; ++i) sum += sums(group * s_.group_pieces + i).basis[r];
        return sum;
    }
    GOFDM_TEAMWORK double basis_weight(Index group, Index r) const {
        const double* row = p_.inverse + ((design_ * s_.groups + group) * p_.rank + r) * p_.rank;
        double sum = 0;
        GOFDM_ROLLED
        for (Index i = 0; i < p_.rank; ++i) sum += row[i] * along_basis(group, i);
        return sum;
    }
    GOFDM_TEAMWORK Rows basis() const {
        if (group_ == s_.groups || p_.rank == 0) return {nullptr, 0, 0};
        return {p_.basis + (design_ * s_.groups + group_) * p_.rank * s_.group_size + within_, s_.group_size, p_.rank};
    }

    GOFDM_TEAMWORK double inverse(Index i, Index j) const {
        return now_.inverse[(design_ * s_.slots + i) * s_.slots + j];
    }
    GOFDM_TEAMWORK double times_inverse(Index i, const double* vector) const {
        return sum_over_slots([&](Index j) { return inverse(i, j) * vector[j]; });
    }
    // Uses four partial sums, so that the additions can be pipelined.
    template <class Term>
    GOFDM_TEAMWORK double sum_over_slots(const Term& term) const {
        double parts[4] = {};
        Index i = 0;
        GOFDM_ROLLED
        for (; i + 4 <= s_.slots; i += 4) {
            for (Index j = 0; j < 4; ++j) parts[j] += term(i + j);
        }
        GOFDM_ROLLED
        for (; i < s_.slots; ++i) parts[0] += term(i);
        return (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
    GOFDM_TEAMWORK unsigned slots_in_use() const {
        unsigned used = 0;
        GOFDM_ROLLED
        for (Index i = 0; i < s_.slots; ++i) used |= unsigned(inverse(i, i) != 0) << i;
        return used;
    }

    GOFDM_TEAMWORK double total(double Sums::* field) const {
        return team_.sum(s_.pieces, [&](Index piece) { return sums(piece).*field; });
    }
    // The last pass's dot product with one slot of the memory, over all the pieces.
    GOFDM_TEAMWORK double with_memory(Index slot) const {
        double sum = 0;
        for (Index piece = 0; piece < s_.pieces; ++piece) sum += sums(piece).memory[slot];
        return sum;
    }
    GOFDM_TEAMWORK Sums& sums(Index piece) const { return s_.sums[design_ * s_.pieces + piece]; }
    GOFDM_TEAMWORK Sums& own() const { return sums(piece_); }

    GOFDM_TEAMWORK double* of_slots(double* array) const { return array + design_ * s_.slots; }
    GOFDM_TEAMWORK float* part(float* array) const { return array + design_ * s_.size + first_; }
    GOFDM_TEAMWORK float* spare(float* pairs) const { return pairs + (design_ * s_.slots + slot_) * s_.size + first_; }
    GOFDM_TEAMWORK Rows memory(const float* pairs) const {
        return {pairs + design_ * s_.slots * s_.size + first_, s_.size, s_.slots};
    }

    const Steps& s_;
    const State& now_;
    const Preconditioner& p_;
    const Team& team_;
    const Index design_, piece_, number_, slot_;
    Index group_, within_, first_, count_;  // where the piece begins in its group and in the design, and its length
};

template <Part part>
struct Pass : Extent {
    const Steps* steps;

    Pass(const Sizes& sizes, const Steps* on_device)
        : Extent{part == Part::update_memory ? 1 : sizes.pieces, sizes.size}, steps(on_device) {}

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index piece, const Team& team) const {
        if (steps->taken[design] >= 0) Piece<Team>(*steps, design, piece, team).template run<part>();
    }
};

// M = −(I + V·Vᵀ)⁻¹, which makes the preconditioner (I + Vᵀ·V)⁻¹ by Woodbury's identity. A piece is a group.
struct Invert : Extent {
    const float* basis;
    double* inverse;

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index group, const Team& team) const {
        constexpr Index n = max_rank;
        const Rows rows{basis + (design * pieces + group) * n * width, width, n};
        double* m = inverse + (design * pieces + group) * n * n;
        for (Index r = 0; r < n; ++r) team.dots(m + r * n, rows, ~0u, rows.values + r * width, width);
        // Sweeping a symmetric matrix on each of its pivots in turn leaves its negated inverse (Goodnight, 1979).
        team.each(1, [&](Index) {
            for (Index k = 0; k < n; ++k) m[k * n + k] += 1;
            for (Index k = 0; k < n; ++k) {
                const double pivot = m[k * n + k];
                for (Index i = 0; i < n * n; ++i) {
                    if (i / n != k && i % n != k) m[i] -= m[i / n * n + k] * m[k * n + i % n] / pivot;
                }
                for (Index i = 0; i < n; ++i) m[i * n + k] = m[k * n + i] = i == k ? -1 / pivot : m[k * n + i] / pivot;
            }
        });
    }
};

}  // namespace gofdm::core::descent::lbfgs
