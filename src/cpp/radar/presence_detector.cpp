#include "radar/presence_detector.hpp"

#include "cpu/dispatch.hpp"
#include "interrupt.hpp"
#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

// With fewer samples in its symbols, a frame that the search finds would often be passed over.
constexpr Index min_samples = 1 << 17;
constexpr double max_duty = 0.6;
constexpr double loud = 2;  // times the quietest block's power, which noise never has
constexpr Index blocks_together = 32;

}  // namespace

PresenceDetector::PresenceDetector(const Demodulator<float>& d, const Pulses& pulses)
    : size_(d.size), threads_(d.threads) {
    if (!pulses.regular || pulses.count < 8 || d.symbols * d.size < min_samples || d.size < 256 ||
        d.scenario.cyclic_prefix == 0)
        return;
    period_ = d.time(d.symbols - pulses.each) / double(pulses.count - 1) * d.scenario.subcarrier_spacing;
    length_ = d.time(pulses.each - 1) * d.scenario.subcarrier_spacing + 1;
    if (length_ < max_duty * period_) half = frame_extent(d.scenario) / 2 / size_ * size_;
}

std::vector<PresenceDetector::Block> PresenceDetector::blocks(const Samples& samples, Index first, Index count) const {
    poll_interrupt();
    const cpu::ArrayKernels& kernel = cpu::instruction_set().arrays;
    std::vector<Block> found(count);
    std::vector<std::complex<float>> scratch(threads_ * 4 * size_, 1.0f);
    cpu::parallel_runs(count, blocks_together, threads_, [&](Index low, Index high, Index slot) {
        std::complex<float>*now = &scratch[slot * 4 * size_], *next = now + size_;
        const auto dot = [&](const std::complex<float>* a, const std::complex<float>* b, Index skew = 0) {
            return kernel.dot(reinterpret_cast<const float*>(a), reinterpret_cast<const float*>(b) + skew,
                              2 * size_ - skew);
        };
        const std::complex<float>* ones = now + 2 * size_;
        std::complex<float>* turned = now + 3 * size_;
        const auto read = [&](Index block, std::complex<float>* out) {
            samples.read(first + block * size_, size_, out);
            return std::complex<double>(dot(out, ones), dot(ones, out, 1));
        };
        std::complex<double> sum = read(low, now);
        for (Index block = low; block < high; ++block, std::swap(now, next)) {
            const std::complex<double> following = read(block + 1, next);
            for (Index i = 0; i < size_; ++i) turned[i] = {-next[i].imag(), next[i].real()};
            found[block] = {
                dot(now, now) - std::norm(sum) / double(size_),
                std::complex<double>(dot(now, next), dot(now, turned)) - sum * std::conj(following) / double(size_)};
            sum = following;
        }
    });
    return found;
}

// These two are also true of blocks that are not finite.
bool PresenceDetector::has_prefixes(const std::vector<Block>& found) const {
    std::complex<double> sum;
    double squares = 0;
    for (const Block& each : found) sum += each.repeat, squares += each.power * each.power;
    return !(std::norm(sum) <= significance_sigmas * significance_sigmas * squares / double(size_));
}

bool PresenceDetector::has_pulse_period(const std::vector<Block>& found) const {
    double mean = 0;
    for (const Block& each : found) mean += each.power / double(found.size());
    for (double phase = 0; phase < period_; phase += 0.5) {
        double sum = 0, count = 0;
        for (double start = phase; start + length_ + 1 < double(found.size()); start += period_) {
            for (Index i = std::llround(start); i < std::llround(start + length_); ++i)
                sum += found[i].power - mean, ++count;
        }
        if (!(std::abs(sum) <= significance_sigmas * mean * std::sqrt(count / double(size_)))) return true;
    }
    return false;
}

Index PresenceDetector::quiet(const Samples& samples, Index first) const {
    // A frame that starts in the first half covers the second.
    const Index count = half / size_;
    if (first + 2 * half > samples.end()) {  // the capture ends before any frame that is still to start
        const std::vector<Block> rest =
            blocks(samples, std::max<Index>(first, 0),
                   std::max<Index>((samples.end() - std::max<Index>(first, 0)) / size_ - 1, 0));
        return has_prefixes(rest) || has_pulse_period(rest) ? 0 : std::max<Index>(samples.end() - first, 0);
    }
    const std::vector<Block> later = blocks(samples, first + half, count - 1);
    if (!has_prefixes(later) && !has_pulse_period(later)) return half;
    // A frame that stands out in single blocks does not start before the first of those.
    std::vector<Block> found = blocks(samples, std::max<Index>(first, 0), count);
    found.insert(found.end(), later.begin(), later.end());
    double lowest = HUGE_VAL;
    for (const Block& each : found) lowest = std::min(lowest, each.power);
    const auto rise =
        std::find_if(found.begin(), found.end(), [&](const Block& each) { return !(each.power <= loud * lowest); });
    if (rise == found.end()) return 0;
    found.resize(std::clamp<Index>(rise - found.begin() - 2, 0, count));
    return has_prefixes(found) || has_pulse_period(found) ? 0 : Index(found.size()) * size_;
}

}  // namespace gofdm::core::radar
