// One step of preconditioned limited-memory BFGS for a batch of designs, written once for the CPU and for CUDA.
//
// The compact form of Byrd, Nocedal and Schnabel turns the two-loop recursion into four matrix products. A step is five
// passes, with the evaluation of its trial point after the third. Each pass cuts a design's parameters into *pieces*,
// and leaves each piece's dot products for the next pass to add up in a fixed order.
//
// A *team* works on one piece: one CPU thread, or one block of a GPU. Each of its calls is complete when it returns.
//   each(count, body)                       calls body(i) for each i
//   dots(sums, rows, used, vector, n)       sums[r] = rows[r]·vector if bit r of `used` is set, and else 0
//   combine(out, base, scale, rows, w, n)   out = scale·base + Σ w[r]·rows[r], where rows of weight 0 are not read
//   scratch()                               2·most_slots numbers that the team shares
#pragma once

#include <algorithm>
#include <cmath>

#include "loss.hpp"

#ifdef __CUDACC__
#define GOFDM_TEAMWORK __device__ inline
#else
#define GOFDM_TEAMWORK inline
#endif

namespace gofdm::core::lbfgs {

constexpr Index most_slots = 32, most_rank = 4;  // a checkpoint of format 3 can hold that many pairs

constexpr double sufficient_decrease = 1e-4;             // Armijo's constant, at its usual value
constexpr double least_shrink = 0.1, most_shrink = 0.5;  // of a rejected move
constexpr double growth = 4;                             // of the next move where the loss is concave
constexpr double first_radians = 0.02, first_db = 0.3;   // the first move of each parameter, and its most gain
constexpr double forget_below = 0.02;                    // a move that must shrink this far shows a misleading memory
constexpr double tiny = 1e-30;
constexpr Index piece_values = 2048;  // which stay in the first-level cache while rows stream past
constexpr Index most_pieces = 256;    // unless there are more groups; every piece adds up the sums of all

// Each array has a leading axis of designs. _optimize/lbfgs.py describes them.
struct State {
    float *x, *gradient;
    Levels* reports;
    double *slopes, *curvatures, *inverse, *scale, *length;
};

struct Sums {
    double basis[most_rank], memory[most_slots];
    double first[most_slots];  // the weights of the first pass, which the third needs again
    double first_slope, slope, square;
};

struct Rows {
    const float* values;
    Index stride, count;
};

// The preconditioner is I + Vᵀ·M·V on each of `groups` runs of `group_size` parameters, and I on any that follow.
struct Preconditioner {
    Index groups, group_size, rank;
    const float* basis;     // V: (designs, groups, rank, group_size)
    const double* inverse;  // M: (designs, groups, rank, rank)
};

// `now` is only read. The spare slot of the memory, which no earlier state reads, takes the new pair.
struct Step {
    Index designs, size, slots, number;
    State now, next;  // `next` first holds the trial point, and then its evaluation too
    float *moves, *changes;
    Preconditioner preconditioner;
    Sums* sums;  // (designs, pieces)
    Index piece_size, group_pieces, pieces;

    void cut_into_pieces() {
        const Preconditioner& p = preconditioner;
        piece_size = std::max(piece_values, (size + most_pieces - 1) / most_pieces);
        group_pieces = (p.group_size + piece_size - 1) / piece_size;
        pieces = p.groups * group_pieces + (size - p.groups * p.group_size + piece_size - 1) / piece_size;
    }
};

enum class Pass { subtract, precondition, move, judge, remember };

// The last pass has one piece for each design.
inline Index pieces_of(const Step& step, Pass pass) { return pass == Pass::remember ? 1 : step.pieces; }

template <class Team>
class Piece {
public:
    GOFDM_TEAMWORK Piece(const Step& step, Index design, Index piece, const Team& team)
        : s_(step),
          p_(step.preconditioner),
          team_(team),
          design_(design),
          piece_(piece),
          slot_(step.number % step.slots) {
        const Index grouped = p_.groups * s_.group_pieces;
        group_ = piece < grouped ? piece / s_.group_pieces : p_.groups;
        within_ = (piece - group_ * s_.group_pieces) * s_.piece_size;
        first_ = group_ * p_.group_size + within_;
        const Index left = piece < grouped ? p_.group_size - within_ : s_.size - first_;
        count_ = left < s_.piece_size ? left : s_.piece_size;
    }

    GOFDM_TEAMWORK void run(Pass pass) const {
        if (pass == Pass::subtract) subtract();
        if (pass == Pass::precondition) precondition();
        if (pass == Pass::move) move();
        if (pass == Pass::judge) judge();
        if (pass == Pass::remember) remember();
    }

private:
    struct Verdict {
        double slope, rise;    // the rise is NaN for a design that was not evaluated
        bool moved, accepted;  // a move of length 0 evaluates the same point again, and is accepted
    };

    GOFDM_TEAMWORK void subtract() const {
        double* weights = team_.scratch();
        team_.each(s_.slots,
                   [&](Index i) { weights[i] = own().first[i] = -times_inverse(i, of_slots(s_.now.slopes)); });
        team_.combine(part(s_.next.x), part(s_.now.gradient), 1, memory(s_.changes), weights, count_);
        team_.dots(own().basis, basis(), ~0u, part(s_.next.x), count_);
    }

    GOFDM_TEAMWORK void precondition() const {
        double* weights = team_.scratch();
        float* middle = part(s_.next.x);
        team_.each(basis().count, [&](Index r) { weights[r] = basis_weight(group_, r); });
        team_.combine(middle, middle, 1, basis(), weights, count_);
        team_.dots(own().memory, memory(s_.changes), slots_in_use(), middle, count_);
        if (s_.number == 0) team_.dots(&own().first_slope, {part(s_.now.gradient), 0, 1}, 1, middle, count_);
    }

    GOFDM_TEAMWORK void move() const {
        double *weights = team_.scratch(), *second = weights + most_slots;
        const double scale = guess(), length = s_.now.length[design_];
        team_.each(s_.slots, [&](Index i) {
            second[i] = scale * total([&](const Sums& sums) { return sums.memory[i]; }) +
                        of_slots(s_.now.curvatures)[i] * own().first[i];
        });
        team_.each(s_.slots, [&](Index j) {
            weights[j] = j == slot_ ? 0 : length * sum_over_slots([&](Index i) { return second[i] * inverse(i, j); });
        });
        float *step = spare(s_.moves), *trial = part(s_.next.x);
        team_.combine(step, trial, -scale * length, memory(s_.moves), weights, count_);
        add(trial, part(s_.now.x), 1, step);
        team_.dots(&own().slope, {step, 0, 1}, 1, part(s_.now.gradient), count_);
    }

    GOFDM_TEAMWORK void judge() const {
        const Verdict v = verdict();
        float *x = part(s_.next.x), *gradient = part(s_.next.gradient), *change = spare(s_.changes);
        const float *old_x = part(s_.now.x), *old_gradient = part(s_.now.gradient);
        if (!v.moved) add(x, old_x, 0, old_x);
        if (!v.accepted) add(gradient, old_gradient, 0, old_gradient);
        add(change, gradient, -1, old_gradient);
        team_.dots(own().memory, memory(s_.moves), v.accepted ? slots_in_use() | 1u << slot_ : 0, change, count_);
        team_.dots(own().basis, basis(), v.moved ? ~0u : 0, change, count_);
        team_.dots(&own().square, {change, 0, 1}, v.moved, change, count_);
    }

    GOFDM_TEAMWORK void remember() const {
        const Verdict v = verdict();
        const Index n = s_.slots, oldest = (slot_ + 1) % n;
        double *products = team_.scratch(), *column = products + most_slots;
        team_.each(n, [&](Index i) { products[i] = total([&](const Sums& sums) { return sums.memory[i]; }); });
        team_.each(p_.groups, [&](Index group) {
            for (Index r = 0; r < p_.rank; ++r)
                sums(group * s_.group_pieces).square += along_basis(group, r) * basis_weight(group, r);
        });
        const double size = total([](const Sums& sums) { return sums.square; }), curvature = products[slot_];
        const bool convex = v.moved && curvature > tiny && size > tiny;
        const double length = v.accepted ? 1 : s_.now.length[design_] * shrink(v);
        // The inverse of [[R, r], [0, ρ]] has the new column (−R⁻¹·r, 1)/ρ. Dropping the oldest pair drops its row.
        team_.each(n, [&](Index i) {
            column[i] = convex ? ((i == slot_) - times_inverse(i, products)) / curvature : 0;
            of_slots(s_.next.slopes)[i] = (i == slot_ ? v.slope : of_slots(s_.now.slopes)[i]) + products[i];
            of_slots(s_.next.curvatures)[i] = i == slot_ ? curvature : of_slots(s_.now.curvatures)[i];
        });
        team_.each(n, [&](Index i) {
            double* row = s_.next.inverse + (design_ * n + i) * n;
            const bool kept = i != oldest && length > forget_below;
            for (Index j = 0; j < n; ++j) row[j] = !kept ? 0 : j == slot_ ? column[i] : inverse(i, j);
        });
        team_.each(1, [&](Index) {
            s_.next.scale[design_] = convex ? curvature / size : guess() * (v.moved ? growth : 1);
            s_.next.length[design_] = length;
            if (!v.accepted) s_.next.reports[design_] = s_.now.reports[design_];
        });
    }

    // out = base + weight·other, on this piece.
    GOFDM_TEAMWORK void add(float* out, const float* base, double weight, const float* other) const {
        team_.combine(out, base, 1, {other, 0, 1}, &weight, count_);
    }

    GOFDM_TEAMWORK Verdict verdict() const {
        const double slope = total([](const Sums& sums) { return sums.slope; });
        const double rise = s_.next.reports[design_].loss - s_.now.reports[design_].loss;
        const bool moved = slope < 0 && rise < sufficient_decrease * slope;
        return {slope, rise, moved, moved || s_.now.length[design_] == 0};
    }

    // To the minimum of the parabola through both points, within safe bounds.
    static GOFDM_TEAMWORK double shrink(const Verdict& v) {
        const double bend = v.rise - v.slope;
        return bend > 0 ? fmin(fmax(-0.5 * v.slope / bend, least_shrink), most_shrink) : least_shrink;
    }

    // The scale of the first guess at the inverse Hessian.
    GOFDM_TEAMWORK double guess() const {
        if (s_.number > 0) return s_.now.scale[design_];
        const double slope = fmax(total([](const Sums& sums) { return sums.first_slope; }), tiny);
        return fmin(first_radians * sqrt(double(s_.size) / slope), first_db / slope);
    }

    GOFDM_TEAMWORK double along_basis(Index group, Index r) const {
        double sum = 0;
        for (Index i = 0; i < s_.group_pieces; ++i) sum += sums(group * s_.group_pieces + i).basis[r];
        return sum;
    }
    GOFDM_TEAMWORK double basis_weight(Index group, Index r) const {
        const double* row = p_.inverse + ((design_ * p_.groups + group) * p_.rank + r) * p_.rank;
        double sum = 0;
        for (Index i = 0; i < p_.rank; ++i) sum += row[i] * along_basis(group, i);
        return sum;
    }
    GOFDM_TEAMWORK Rows basis() const {
        if (group_ == p_.groups) return {nullptr, 0, 0};
        return {p_.basis + (design_ * p_.groups + group_) * p_.rank * p_.group_size + within_, p_.group_size, p_.rank};
    }

    GOFDM_TEAMWORK double inverse(Index i, Index j) const {
        return s_.now.inverse[(design_ * s_.slots + i) * s_.slots + j];
    }
    GOFDM_TEAMWORK double times_inverse(Index i, const double* vector) const {
        return sum_over_slots([&](Index j) { return inverse(i, j) * vector[j]; });
    }
    // In four parts, since each addition would otherwise wait for the one before.
    template <class Term>
    GOFDM_TEAMWORK double sum_over_slots(const Term& term) const {
        double parts[4] = {};
        Index i = 0;
        for (; i + 4 <= s_.slots; i += 4) {
            for (Index j = 0; j < 4; ++j) parts[j] += term(i + j);
        }
        for (; i < s_.slots; ++i) parts[0] += term(i);
        return (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
    GOFDM_TEAMWORK unsigned slots_in_use() const {
        unsigned used = 0;
        for (Index i = 0; i < s_.slots; ++i) used |= unsigned(inverse(i, i) != 0) << i;
        return used;
    }

    template <class Field>
    GOFDM_TEAMWORK double total(const Field& field) const {
        double sum = 0;
        for (Index piece = 0; piece < s_.pieces; ++piece) sum += field(sums(piece));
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

    const Step& s_;
    const Preconditioner& p_;
    const Team& team_;
    const Index design_, piece_, slot_;
    Index group_, within_, first_, count_;  // where the piece begins in its group and in the design, and its length
};

}  // namespace gofdm::core::lbfgs
