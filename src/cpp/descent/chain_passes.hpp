// The passes of the chain and of its adjoint, except the DFTs.
#pragma once

#include "descent/descent.hpp"

namespace gofdm::core::descent {

// Divides a design of (groups, lines, length) values into pieces of whole lines of one group.
struct Cut : Extent {
    Cut(Index group_count, Index line_count, Index line_length)
        : groups(group_count),
          lines(line_count),
          length(line_length),
          piece_lines(std::clamp<Index>(piece_values / length, 1, lines)),
          group_pieces((lines + piece_lines - 1) / piece_lines) {
        pieces = groups * group_pieces, width = piece_lines * length;
    }

    struct Piece {
        Index group, first_line, lines;  // the group is counted over all the designs
        Index at, count;                 // the first value in a dense array, and the number of values
    };

    GOFDM_TEAMWORK Piece piece_of(Index design, Index piece) const {
        const Index group = design * groups + piece / group_pieces, first = piece % group_pieces * piece_lines;
        const Index count = lines - first < piece_lines ? lines - first : piece_lines;
        return {group, first, count, (group * lines + first) * length, count * length};
    }

    Index groups, lines, length, piece_lines, group_pieces;
};

// The strides of (groups, lines, length) values. The lines of the time axis are a grid's columns.
struct Layout {
    Index group, line, element;

    GOFDM_TEAMWORK Index start(const Cut::Piece& p) const { return p.group * group + p.first_line * line; }
};

// Value i of each line becomes scale times value sources[i] of another array's line, or 0 for a source of −1.
struct Gather : Cut {
    const Value* from;
    Value* to;
    Layout source, target;
    const int* sources;
    float scale;

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index piece, const Team& team) const {
        const Piece p = piece_of(design, piece);
        team.each(p.lines, length, [in = from + source.start(p), out = to + target.start(p), *this](Index l, Index i) {
            out[l * target.line + i * target.element] =
                sources[i] < 0 ? Value{} : in[l * source.line + sources[i] * source.element] * scale;
        });
    }
};

// Each dense line of `to` is a matrix times a line of `from`. A piece is one line.
struct Multiply : Extent {
    const Value* from;
    Value* to;
    Layout source;
    Index lines, inputs;
    const Value* matrix;  // (inputs, 2, outputs): each column, and j times it, which the input's two parts weight

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index piece, const Team& team) const {
        const Index line = design * pieces + piece;
        const Value* in = from + line / lines * source.group + line % lines * source.line;
        float* out = &to[line * width / 2].re;
        double* weights = team.scratch();
        team.each(width, [&](Index i) { out[i] = 0; });
        for (Index first = 0; first < inputs; first += max_rows / 2) {
            const Index count = inputs - first < max_rows / 2 ? inputs - first : max_rows / 2;
            team.each(count, [&](Index i) {
                const Value value = in[(first + i) * source.element];
                weights[2 * i] = value.re, weights[2 * i + 1] = value.im;
            });
            team.combine(out, out, 1, {&matrix[first * width].re, width, 2 * count}, weights, width);
        }
    }
};

// What the two passes between the parameters and the sequences share.
struct Symbols : Cut {
    Constraint constraint;
    float phase_step;  // of a quantised constraint
    Index size;        // the parameters of a design
    const float* all_parameters;
    Value *all_sequences, *all_phasors;  // the second has exp(j·parameter), where a constraint needs it

    static constexpr float root_half = 0.70710678f, root_three_halves = 0.8660254f;

    // The first parameter of a piece, counted within its design.
    GOFDM_TEAMWORK Index within(Index design, const Piece& p) const {
        return (p.at - design * groups * lines * length) * parameters_per_symbol(constraint);
    }
    // In the triangle: from the corner exp(jπ/3) to the point b of the way along the opposite edge.
    static GOFDM_TEAMWORK Value to_edge(float b) { return {1.5f * (b - 1), -root_three_halves * (1 + b)}; }
};

struct Constrain : Symbols {
    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index piece, const Team& team) const {
        const Piece p = piece_of(design, piece);
        const Index n = length, each = parameters_per_symbol(constraint);
        const float* x = all_parameters + design * size + within(design, p);
        Value* s = all_sequences + p.at;
        if (constraint == Constraint::free)
            return team.each(p.count, [=](Index i) { s[i] = {x[2 * i], x[2 * i + 1]}; });
        if (constraint == Constraint::unimodular) return team.phasors(s, x, p.count);
        Value* e = all_phasors + p.at * each;
        if (constraint == Constraint::quantised) {
            float *angles = &e->re, step = phase_step;
            team.each(p.count, [=](Index i) { angles[i] = (floorf(x[i] / step) + 0.5f) * step; });
            return team.phasors(s, angles, p.count);
        }
        team.phasors(e, x, p.count * each);
        if (constraint == Constraint::segment) return team.each(p.count, [=](Index i) { s[i] = {0, e[i].im}; });
        if (constraint == Constraint::square)
            return team.each(p.count, [=](Index i) { s[i] = Value{e[2 * i].im, e[2 * i + 1].im} * root_half; });
        team.each(p.lines, n, [=, polar = constraint == Constraint::polar](Index line, Index i) {
            const Index a = 2 * line * n + i, b = a + n;
            s[line * n + i] =
                polar ? e[b] * x[a] : Value{0.5f, root_three_halves} + to_edge(e[b].im * e[b].im) * (e[a].im * e[a].im);
        });
    }
};

// The adjoint of `Constrain`. That of a quantiser is the straight-through estimator.
struct Unconstrain : Symbols {
    Value* all_by_sequences;  // which it overwrites
    Gradients terms;
    float* result;
    Index design_stride, group_stride;  // of the result

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index piece, const Team& team) const {
        const Piece p = piece_of(design, piece);
        const Index n = length, each = parameters_per_symbol(constraint);
        const Value* s = all_sequences + p.at;
        Value* g = all_by_sequences + p.at;
        float* out = result + design * design_stride + piece / group_pieces * group_stride + p.first_line * n * each;
        if (terms.along_sequences) {
            team.each(p.count, [=, by = float(terms.along_sequences[p.group])](Index i) { g[i] = g[i] + s[i] * by; });
        }
        if (constraint == Constraint::free) {
            team.each(p.count, [=](Index i) { out[2 * i] = g[i].re, out[2 * i + 1] = g[i].im; });
        } else if (constraint == Constraint::unimodular || constraint == Constraint::quantised) {
            team.each(p.count, [=](Index i) { out[i] = (g[i] * s[i].conj()).im; });
        } else {
            through_phasors(p, all_parameters + design * size + within(design, p), g, out, team);
        }
        if (terms.by_parameters) {
            team.each(p.count * each, [=, more = terms.by_parameters + p.at * each](Index i) { out[i] += more[i]; });
        }
    }

    template <class Team>
    GOFDM_TEAMWORK void through_phasors(const Piece& p, const float* x, const Value* g, float* out,
                                        const Team& team) const {
        const Value* e = all_phasors + p.at * parameters_per_symbol(constraint);
        if (constraint == Constraint::segment) return team.each(p.count, [=](Index i) { out[i] = g[i].im * e[i].re; });
        if (constraint == Constraint::square) {
            return team.each(p.count, [=](Index i) {
                out[2 * i] = g[i].re * e[2 * i].re * root_half, out[2 * i + 1] = g[i].im * e[2 * i + 1].re * root_half;
            });
        }
        team.each(p.lines, length, [=, n = length, polar = constraint == Constraint::polar](Index line, Index i) {
            const Index a = 2 * line * n + i, b = a + n;
            const Value by = g[line * n + i], turned = by * e[b].conj(), edge = to_edge(1) - to_edge(0);
            out[a] = polar ? turned.re : (by * to_edge(e[b].im * e[b].im).conj()).re * 2 * e[a].im * e[a].re;
            out[b] = polar ? turned.im * x[a] : (by * edge.conj()).re * e[a].im * e[a].im * 2 * e[b].im * e[b].re;
        });
    }
};

// The `ellipsoid` constraint, which takes the place of the two passes above. With z a group's n parameters less their
// parts along the normals, the values are centre + semi-axes·z/(√n·(1 + |z|²/4n)). This stereographic map reaches the
// surface at |z|² = 4n, and never passes it. A piece is one group.
struct Ellipsoid : Extent {
    const float *tables, *parameters;
    float *projected, *values;  // z; and the sequences, or for the adjoint the gradient by them, which it overwrites
    float* result;              // null for the forward map
    Index design_stride, group_stride;

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index group, const Team& team) const {
        const Index n = width, at = (design * pieces + group) * n;
        const float *centre = tables + group * ellipsoid_rows * n, *axes = centre + n;
        float *z = projected + at, *s = values + at;
        if (!result) project(z, parameters + at, axes + n, team);
        const double divisor = 1 + dot(z, z, team) / double(4 * n);
        const auto across = float(1 / (sqrt(double(n)) * divisor));
        if (!result) return team.each(n, [=](Index i) { s[i] = centre[i] + axes[i] * across * z[i]; });
        team.each(n, [=](Index i) { s[i] *= axes[i]; });
        const auto along = float(-across * dot(z, s, team) / (double(2 * n) * divisor));
        team.each(n, [=](Index i) { s[i] = across * s[i] + along * z[i]; });
        project(result + design * design_stride + group * group_stride, s, axes + n, team);
    }

    template <class Team>
    GOFDM_TEAMWORK double dot(const float* a, const float* b, const Team& team) const {
        return team.sum(width, [=](Index i) { return double(a[i] * b[i]); });
    }

    template <class Team>
    GOFDM_TEAMWORK void project(float* out, const float* in, const float* normals, const Team& team) const {
        const Rows rows{normals, width, ellipsoid_normals};
        double* weights = team.scratch();
        team.dots(weights, rows, ~0u, in, width);
        team.each(rows.count, [=](Index r) { weights[r] = -weights[r]; });
        team.combine(out, in, 1, rows, weights, width);
    }
};

// The spectral shaping c.
struct Shaping {
    const Value* start;
    const float* parameters;  // the first design's; null for a fixed shaping
    Index size;               // the parameters of a design
    float step;

    GOFDM_TEAMWORK Value operator()(Index design, Index m) const {
        return parameters ? start[m] * (1 + step * parameters[design * size + m]) : start[m];
    }
};

struct Shape : Cut {
    Shaping shaping;
    const Value* from;  // B·S·A, which may be `spread` itself
    Value *spread, *grid;

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index piece, const Team& team) const {
        const Piece p = piece_of(design, piece);
        team.each(p.lines, length, [=, *this](Index k, Index m) {
            const Index i = p.at + k * length + m;
            grid[i] = (spread[i] = from[i]) * shaping(design, m);
        });
    }
};

// The adjoint of `Shape` with respect to B·S·A.
struct Unshape : Cut {
    Shaping shaping;
    Gradients terms;
    const float* weights;  // null, or a real factor for each value of `terms.by_grid`, the same in every group
    Index design_weights, symbol_weights;  // their strides
    const Value* spread;
    Value* by_spread;

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index piece, const Team& team) const {
        const Piece p = piece_of(design, piece);
        const float along = terms.along_spread ? float(terms.along_spread[p.group]) : 0;
        team.each(p.lines, length, [=, *this](Index k, Index m) {
            const Index i = p.at + k * length + m;
            const float weight =
                weights ? weights[design * design_weights + (p.first_line + k) * symbol_weights + m] : 1;
            by_spread[i] = terms.by_grid[i] * shaping(design, m).conj() * weight + spread[i] * along;
        });
    }
};

// The adjoint with respect to the shaping's parameters. A piece is `width` subcarriers.
struct ByShaping : Extent {
    Shaping shaping;
    Index rows, subcarriers;  // D·K and M
    const Value *by_grid, *spread;
    float* result;  // the first design's gradient for those parameters

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index piece, const Team& team) const {
        const Index first = piece * width;
        team.each(subcarriers - first < width ? subcarriers - first : width, [&](Index i) {
            const Index m = first + i;
            Value sum{};
            for (Index row = design * rows; row < (design + 1) * rows; ++row)
                sum = sum + by_grid[row * subcarriers + m] * spread[row * subcarriers + m].conj();
            result[design * shaping.size + m] = shaping.step * (sum * shaping.start[m].conj()).re;
        });
    }
};

}  // namespace gofdm::core::descent
