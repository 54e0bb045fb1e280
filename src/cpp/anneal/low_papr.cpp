#include "anneal/low_papr.hpp"

#include <algorithm>
#include <random>
#include <set>

#include "interrupt.hpp"

namespace gofdm::core::anneal {
namespace {

using Complex = std::complex<float>;
using Sequence = std::vector<std::int32_t>;

constexpr Index lanes = 8;              // separate sums, which the compiler can keep in vectors
constexpr Index steps_per_walk = 1000;  // between restarts, which also clear the accumulated rounding error

struct Envelope {
    float moment, papr;  // mean(|z|⁸)/mean(|z|²)⁴, and the peak over the mean
};

// A sequence's samples, with real and imaginary parts apart and padded with zeros to whole lanes.
class Samples {
public:
    explicit Samples(const Pulses& pulses)
        : points_(pulses.points),
          size_((points_ + lanes - 1) / lanes * lanes),
          pulses_(2 * size_ * pulses.length),
          now_(2 * size_) {
        for (Index i = 0; i < pulses.length * points_; ++i) {
            float* at = &pulses_[2 * size_ * (i / points_) + i % points_];
            at[0] = pulses.values[i].real(), at[size_] = pulses.values[i].imag();
        }
    }

    void assign(const Sequence& indices, const std::vector<Complex>& alphabet) {
        std::fill(now_.begin(), now_.end(), 0.f);
        for (std::size_t i = 0; i < indices.size(); ++i) add(Index(i), alphabet[indices[i]]);
    }

    void add(Index position, Complex change) {
        const float* pulse = &pulses_[2 * size_ * position];
        for (Index n = 0; n < size_; ++n) {
            now_[n] += change.real() * pulse[n] - change.imag() * pulse[size_ + n];
            now_[size_ + n] += change.real() * pulse[size_ + n] + change.imag() * pulse[n];
        }
    }

    Envelope after(Index position, Complex change) const {
        const float *pulse = &pulses_[2 * size_ * position], *now = now_.data(), a = change.real(), b = change.imag();
        float energy[lanes] = {}, moment[lanes] = {}, peak[lanes] = {};
        for (Index first = 0; first < size_; first += lanes) {
#pragma GCC unroll 1
            for (Index lane = 0; lane < lanes; ++lane) {
                const Index n = first + lane;
                const float re = now[n] + a * pulse[n] - b * pulse[size_ + n];
                const float im = now[size_ + n] + a * pulse[size_ + n] + b * pulse[n];
                const float power = re * re + im * im, square = power * power;
                energy[lane] += power, moment[lane] += square * square;
                peak[lane] = peak[lane] > power ? peak[lane] : power;
            }
        }
        float mean = 0, total = 0;
        for (Index lane = 0; lane < lanes; ++lane) mean += energy[lane] / float(points_), total += moment[lane];
        return {total / (mean * mean * mean * mean), *std::max_element(peak, peak + lanes) / mean};
    }

private:
    Index points_, size_;
    std::vector<float> pulses_, now_;
};

}  // namespace

std::vector<std::int32_t> low_papr_sequences(const Pulses& coarse, const Pulses& fine, int phases, double limit,
                                             Index steps, Index most, std::uint64_t seed) {
    std::mt19937_64 random(seed);
    const auto below = [&](Index count) { return Index(random() % std::uint64_t(count)); };
    std::vector<Complex> alphabet;
    for (int i = 0; i < phases; ++i) alphabet.push_back(std::polar(1.f, float(2 * pi * i / phases)));
    const Index length = coarse.length;
    Samples walk(coarse), exact(fine);
    Sequence now(length);
    std::vector<Index> tabu_until(length);
    std::set<Sequence> found;
    const auto keep_if_within = [&](Index position, int index) {
        Sequence next = now;
        next[position] = index;
        const int first = next[0];
        for (auto& value : next) value = (value - first + phases) % phases;
        if (found.count(next)) return;
        exact.assign(next, alphabet);
        if (exact.after(0, {}).papr <= limit) found.insert(next);
    };

    for (Index step = 0; step < steps && Index(found.size()) < most; ++step) {
        if (step % steps_per_walk == 0) {
            for (auto& value : now) value = std::int32_t(below(phases));
            walk.assign(now, alphabet);
            poll_interrupt();
        }
        Index chosen = -1;
        int chosen_index = 0;
        float lowest = HUGE_VALF;
        for (Index position = 0; position < length; ++position) {
            for (int turn = 0; turn < std::min(phases - 1, 2); ++turn) {
                const int index = (now[position] + (turn ? phases - 1 : 1)) % phases;
                const Envelope next = walk.after(position, alphabet[index] - alphabet[now[position]]);
                if (next.papr <= limit) keep_if_within(position, index);
                if (step >= tabu_until[position] && next.moment < lowest) {
                    chosen = position, chosen_index = index, lowest = next.moment;
                }
            }
        }
        if (chosen < 0) continue;
        walk.add(chosen, alphabet[chosen_index] - alphabet[now[chosen]]);
        now[chosen] = chosen_index;
        tabu_until[chosen] = step + 2 + below(1 + length / 4);
    }
    std::vector<std::int32_t> result;
    for (const Sequence& sequence : found) result.insert(result.end(), sequence.begin(), sequence.end());
    return result;
}

}  // namespace gofdm::core::anneal
