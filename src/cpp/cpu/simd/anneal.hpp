// One annealing sweep over one group: changes of one symbol, or of two neighbours, by one step of the alphabet.
#pragma once

#include "cpu/simd/arrays.hpp"
#include "cpu/sweep.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// std::complex is avoided, since the linker could share its inline functions with code for another instruction set.
struct Complex {
    float re, im;

    static GOFDM_INLINE Complex at(const float* values, Index i) { return {values[2 * i], values[2 * i + 1]}; }
    GOFDM_INLINE Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
    GOFDM_INLINE Complex operator*(Complex b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
    GOFDM_INLINE Complex conj() const { return {re, -im}; }
    GOFDM_INLINE float dot(Complex b) const { return re * b.re + im * b.im; }
    GOFDM_INLINE Packet<float> packet() const { return {splat(re), splat(im)}; }
};

GOFDM_INLINE float total(Floats v) {
    float sums[4] = {};
    GOFDM_UNROLL
    for (int i = 0; i < float_lanes; ++i) sums[i % 4] += v[i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

inline void find_overlaps(const anneal::Tables& t, Index i) {
    using P = Packet<float>;
    const P* own = P::at(t.basis) + i * t.band_chunks;
    const P* next = P::at(t.basis) + (i + 1) % t.alphabet.length * t.band_chunks;
    for (int r = 0; r <= anneal::moment_count; ++r) {
        Floats power{};
        P cross{};
        for (Index c = 0; c < t.band_chunks; ++c) {
            const Floats weight = reinterpret_cast<const Floats*>(t.weights)[c * (1 + anneal::moment_count) + r];
            power += own[c].power() * weight;
            cross.set(cross + next[c].times_conj(own[c].get()) * weight);
        }
        t.overlaps[i].own[r] = total(power);
        t.overlaps[i].next[r][0] = total(cross.re);
        t.overlaps[i].next[r][1] = total(cross.im);
    }
}

class GroupSweep {
    using P = Packet<float>;
    static constexpr int moments = anneal::moment_count;

public:
    // `scratch` holds symbols·(3·band_chunks + sample_chunks + 2) packets.
    GroupSweep(const anneal::Tables& tables, const anneal::Sweep& sweep, Index group, float* scratch)
        : t_(tables),
          a_(tables.alphabet),
          s_(sweep),
          group_(group),
          random_(sweep.seed + 0x632BE59BD9B4E019 * std::uint64_t(group)),
          grid_(P::at(scratch)),
          start_(grid_ + a_.symbols * t_.band_chunks),
          field_(start_ + a_.symbols * t_.band_chunks),
          samples_(field_ + a_.symbols * t_.band_chunks),
          symbols_(reinterpret_cast<Symbol*>(samples_ + a_.symbols * t_.sample_chunks)) {
        for (Index k = 0; k < a_.symbols; ++k) {
            const Index row = group * a_.symbols + k;
            unpack(s_.grid, row, a_.subcarriers, grid_ + k * t_.band_chunks);
            unpack(s_.grid, row, a_.subcarriers, start_ + k * t_.band_chunks);
            unpack(s_.gradient, row, a_.subcarriers, field_ + k * t_.band_chunks);
            if (s_.aim > 0) unpack(s_.samples, row, t_.points, samples_ + k * t_.sample_chunks);
            symbols_[k] = {{energy(k, {}), 0, 0, 0, 0}, {}};
            mean_energy_ += symbols_[k].now.energy / float(a_.symbols);
        }
        for (Index k = 0; k < a_.symbols; ++k) remeasure(k);
    }

    void run() {
        const Index first_row = Index(draw() % std::uint64_t(a_.rows)),
                    first = Index(draw() % std::uint64_t(a_.length));
        std::int32_t changes = 0;
        // The rows are interleaved in short runs, so that a sweep that stops at its trust region has still visited all
        // of them.
        constexpr Index run = 16;
        for (Index from = 0; from < a_.length && trusted(); from += run) {
            for (Index turn = 0; turn < a_.rows && trusted(); ++turn) {
                const Index row = (first_row + turn) % a_.rows;
                Index i = (first + from) % a_.length;
                Site here = site(row, i);
                for (Index n = from; n < from + run && n < a_.length && trusted(); ++n) {
                    const Index j = i + 1 == a_.length ? 0 : i + 1;
                    Site next = site(row, j);
                    if (visit(row, i, j, here, next)) {
                        ++changes;
                        next = site(row, j);
                    }
                    here = next;
                    i = j;
                }
            }
        }
        s_.changes[group_] = changes;
        for (Index k = 0; k < a_.symbols; ++k) {
            remeasure(k);
            s_.peaks[group_ * a_.symbols + k] = symbols_[k].now.peak;
        }
    }

private:
    struct Envelope {
        float energy, gain;  // gain = 1/(aim·mean power)
        float penalty, peak;
        float gain_slope;  // the penalty's derivative with respect to the logarithm of the gain
    };

    struct Symbol {
        Envelope now, next;
    };
    static_assert(sizeof(Symbol) <= 2 * sizeof(P));

    // The model's slope at one position of a sequence, and each moment's.
    struct Site {
        Complex slope, moment[moments];
    };

    struct Move {
        Index i, j;
        Complex first, second;
        Move scaled(Complex factor) const { return {i, j, first * factor, second * factor}; }
    };

    static void unpack(const float* rows, Index row, Index size, P* to) {
        for (Index i = 0; i < size; i += float_lanes) (to++)->set(load_complex(rows + 2 * (row * size + i), size - i));
    }

    const float* pulses_of(Index k) const {
        return t_.pulses + 2 * float_lanes * t_.sample_chunks * a_.length * t_.patterns[group_ * a_.symbols + k];
    }

    bool trusted() const { return distance_ < s_.trust_region && gained_ < s_.most_gain; }

    std::uint64_t draw() {  // SplitMix64
        std::uint64_t z = random_ += 0x9E3779B97F4A7C15;
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
        z = (z ^ z >> 27) * 0x94D049BB133111EB;
        return z ^ z >> 31;
    }

    // Calls body(k, mixing) for each symbol that a row of the sequences reaches.
    template <class Body>
    GOFDM_INLINE void for_symbols(Index row, const Body& body) const {
        for (Index k = 0; k < a_.symbols; ++k) {
            const Complex mixing = Complex::at(a_.mixing, row * a_.symbols + k);
            if (mixing.re != 0 || mixing.im != 0) body(k, mixing);
        }
    }

    // Calls body(chunk, value after the move) for some chunks of a row, with `table` the basis or the pulses.
    template <class Body>
    static GOFDM_INLINE void moved(const P* values, const float* table, Index chunks, const Move& move, Index from,
                                   Index to, const Body& body) {
        const P *a = P::at(table) + move.i * chunks, *b = P::at(table) + move.j * chunks;
        const P first = move.first.packet(), second = move.second.packet();
        if (move.second.re == 0 && move.second.im == 0) {
            for (Index c = from; c < to; ++c) body(c, values[c].plus(first, a[c].get()));
        } else {
            for (Index c = from; c < to; ++c) body(c, values[c].plus(first, a[c].get()).plus(second, b[c].get()));
        }
    }

    Site site(Index row, Index i) const {
        const P* basis = P::at(t_.basis) + i * t_.band_chunks;
        Site result{};
        for_symbols(row, [&](Index k, Complex mixing) {
            const P *grid = grid_ + k * t_.band_chunks, *field = field_ + k * t_.band_chunks;
            const auto* weights = reinterpret_cast<const Floats*>(t_.weights);
            P sums[1 + moments] = {};
            for (Index c = 0; c < t_.band_chunks; ++c, weights += 1 + moments) {
                sums[0].set(sums[0].plus_conj(field[c].get(), basis[c].get()));
                const P product = grid[c].times_conj(basis[c].get());
                GOFDM_UNROLL
                for (int r = 1; r <= moments; ++r) sums[r].set(sums[r] + product * weights[r]);
            }
            GOFDM_UNROLL
            for (int r = 0; r <= moments; ++r) {
                const Complex part = Complex{total(sums[r].re), total(sums[r].im)} * mixing.conj();
                Complex& sum = r == 0 ? result.slope : result.moment[r - 1];
                sum = {sum.re + part.re, sum.im + part.im};
            }
        });
        return result;
    }

    float energy(Index k, const Move& move) const {
        Floats sum{};
        moved(grid_ + k * t_.band_chunks, t_.basis, t_.band_chunks, move, 0, t_.band_chunks,
              [&](Index, P value) { sum += value.power(); });
        return total(sum);
    }

    // A symbol after a move, which leaves it with `energy` and its group with `mean_energy`.
    Envelope envelope(Index k, const Move& move, float energy, float mean_energy) const {
        const float mean = energy < mean_energy ? energy : mean_energy;
        const float gain = mean > 1e-9f * mean_energy ? 1 / (s_.aim * mean) : 0;
        Floats sum{}, squares{}, top{};
        moved(samples_ + k * t_.sample_chunks, pulses_of(k), t_.sample_chunks, move, 0, t_.sample_chunks,
              [&](Index, P value) {
                  const Floats excess = value.power() * gain - 1, over = larger(excess, Floats{});
                  top = larger(top, excess + 1);
                  sum += over;
                  squares += over * over;
              });
        const float weight = s_.weights[group_ * a_.symbols + k];
        return {energy, gain, weight * total(squares), largest_lane<float>(top) * s_.aim,
                2 * weight * total(sum + squares)};
    }

    void remeasure(Index k) {
        if (s_.aim > 0) symbols_[k].now = envelope(k, {}, symbols_[k].now.energy, mean_energy_);
    }

    // An optimistic estimate of the penalty's change: the exact change near the pulse's centre, less what its tails
    // might save elsewhere.
    float envelope_estimate(Index k, const Move& move) const {
        const P* samples = samples_ + k * t_.sample_chunks;
        const float gain = symbols_[k].now.gain;
        Floats before{}, after{};
        const auto add = [&](Index c, P value) {
            const Floats was = larger(samples[c].power() * gain - 1, Floats{});
            const Floats is = larger(value.power() * gain - 1, Floats{});
            before += was * was;
            after += is * is;
        };
        const Index from = t_.window_starts[t_.patterns[group_ * a_.symbols + k] * a_.length + move.i],
                    to = from + t_.window_chunks, chunks = t_.sample_chunks;
        moved(samples, pulses_of(k), chunks, move, from, to < chunks ? to : chunks, add);
        if (to > chunks) moved(samples, pulses_of(k), chunks, move, 0, to - chunks, add);
        return total(after - before * (1 - t_.tail)) * s_.weights[group_ * a_.symbols + k] -
               t_.tail * symbols_[k].now.penalty;
    }

    // Whether the PAPR term rises by less than `allowance`. The cheap tests come first.
    bool envelope_allows(Index row, const Move& move, float allowance) {
        if (s_.aim == 0) return allowance > 0;
        float current = 0, estimate = 0, change = 0;
        for_symbols(row, [&](Index k, Complex) { current += symbols_[k].now.penalty; });
        if (-current >= allowance) return false;
        for_symbols(row, [&](Index k, Complex mixing) { estimate += envelope_estimate(k, move.scaled(mixing)); });
        if (estimate >= allowance) return false;

        // The stronger symbols are measured against the group's mean power, which the move changes for all of them.
        // Ignoring that would reward each symbol for losing energy, until the band is empty.
        float gain_slope = 0;
        const auto gain_slope_of = [&](Index k) {
            return symbols_[k].now.energy > mean_energy_ ? symbols_[k].now.gain_slope : 0;
        };
        for (Index k = 0; k < a_.symbols; ++k) gain_slope += gain_slope_of(k);
        next_mean_energy_ = mean_energy_;
        for_symbols(row, [&](Index k, Complex mixing) {
            symbols_[k].next.energy = energy(k, move.scaled(mixing));
            next_mean_energy_ += (symbols_[k].next.energy - symbols_[k].now.energy) / float(a_.symbols);
            gain_slope -= gain_slope_of(k);
        });
        change = gain_slope * (1 - next_mean_energy_ / mean_energy_);
        bool inside = true;
        for_symbols(row, [&](Index k, Complex mixing) {
            if (!inside) return;
            auto& [now, next] = symbols_[k];
            next = envelope(k, move.scaled(mixing), next.energy, next_mean_energy_);
            change += next.penalty - now.penalty;
            current -= now.penalty;
            inside = (s_.ceiling == 0 || next.peak <= larger(s_.ceiling, now.peak * 1.0005f)) &&
                     change - current < allowance;
        });
        return inside;
    }

    void apply(Index row, const Move& move) {
        for_symbols(row, [&](Index k, Complex mixing) {
            const Move own = move.scaled(mixing);
            P *grid = grid_ + k * t_.band_chunks, *field = field_ + k * t_.band_chunks;
            const P* start = start_ + k * t_.band_chunks;
            Floats further{};
            moved(grid, t_.basis, t_.band_chunks, own, 0, t_.band_chunks, [&](Index c, P value) {
                const Floats curvature = reinterpret_cast<const Floats*>(t_.weights)[c * (1 + moments)];
                field[c].set(field[c] + (value - grid[c].get()) * (2 * curvature));
                further += (value - start[c].get()).power() - (grid[c] - start[c].get()).power();
                grid[c].set(value);
            });
            distance_ += total(further);
            if (s_.aim == 0) return;
            P* samples = samples_ + k * t_.sample_chunks;
            moved(samples, pulses_of(k), t_.sample_chunks, own, 0, t_.sample_chunks,
                  [&](Index c, P value) { samples[c].set(value); });
            symbols_[k].now = symbols_[k].next;
            mean_energy_ = next_mean_energy_;
        });
    }

    // Tries the moves at positions i and j = i + 1 in a random order, and makes the first that passes the Metropolis
    // test.
    bool visit(Index row, Index i, Index j, const Site& here, const Site& next) {
        static constexpr int steps[8][2] = {{1, 0}, {1, 1}, {-1, 0}, {-1, -1}, {1, -1}, {-1, 1}, {2, 0}, {-2, 0}};
        const int count = a_.phases == 2 ? 2 : a_.phases == 3 ? 6 : a_.phases == 4 ? 7 : 8;
        std::int32_t* indices = s_.indices + (group_ * a_.rows + row) * a_.length;
        const auto stepped = [&](int index, int step) {
            return index + step + (index + step < 0 ? a_.phases : index + step >= a_.phases ? -a_.phases : 0);
        };
        float mixing_power = 0;
        for_symbols(row, [&](Index, Complex mixing) { mixing_power += mixing.dot(mixing); });
        const std::uint64_t bits = draw();
        const float threshold = s_.temperature * t_.thresholds[bits & 255];
        const anneal::Overlaps &own = t_.overlaps[i], &other = t_.overlaps[j];

        for (int n = 0, choice = int((bits >> 32) * std::uint64_t(count) >> 32); n < count; ++n) {
            choice = choice + 1 == count ? 0 : choice + 1;
            if (i == j && steps[choice][1] != 0) continue;
            const int first = stepped(indices[i], steps[choice][0]), second = stepped(indices[j], steps[choice][1]);
            const Move move{i, j, Complex::at(a_.values, first) - Complex::at(a_.values, indices[i]),
                            Complex::at(a_.values, second) - Complex::at(a_.values, indices[j])};
            const float power1 = move.first.dot(move.first), power2 = move.second.dot(move.second);
            const Complex both = move.first * move.second.conj();
            const auto square = [&](int r) {
                return mixing_power *
                       (power1 * own.own[r] + power2 * other.own[r] + 2 * both.dot(Complex::at(own.next[r], 0)));
            };
            float cost = move.first.dot(here.slope) + move.second.dot(next.slope) + square(0), shifts[moments];
            GOFDM_UNROLL
            for (int r = 0; r < moments; ++r) {
                shifts[r] = 2 * (move.first.dot(here.moment[r]) + move.second.dot(next.moment[r])) + square(r + 1);
                cost += shifts[r] * (moments_[r] + shifts[r] / 2);
            }
            if (!envelope_allows(row, move, threshold - cost)) continue;
            apply(row, move);
            gained_ -= cost;
            for (int r = 0; r < moments; ++r) moments_[r] += shifts[r];
            indices[j] = second;
            indices[i] = first;
            return true;
        }
        return false;
    }

    const anneal::Tables& t_;
    const anneal::Alphabet& a_;
    const anneal::Sweep& s_;
    const Index group_;
    std::uint64_t random_;
    P *grid_, *start_, *field_, *samples_;  // `field_` is the model's gradient at `grid_`
    Symbol* symbols_;
    float mean_energy_ = 0, next_mean_energy_ = 0, distance_ = 0, gained_ = 0, moments_[moments] = {};
};

inline void anneal_group(const anneal::Tables& tables, const anneal::Sweep& sweep, Index group, float* scratch) {
    GroupSweep(tables, sweep, group, scratch).run();
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
