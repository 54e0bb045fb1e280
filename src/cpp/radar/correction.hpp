// Synchronises to a frame's strongest path, and corrects each symbol for the radio's carrier offset, sample-clock
// error, gain changes and phase noise. It also detects lost samples.
#pragma once

#include "radar/acquisition.hpp"
#include "radar/subspace.hpp"

namespace gofdm::core::radar {

struct Lock {
    double start = 0;   // the sample at which the first prefix arrived
    double offset = 0;  // of the carrier, in hertz
    double clock = 0;   // the relative sample-clock error; positive if the captured frame is longer
    double scale = 1;   // normalises the samples to about 1
};

// How a lock was found: by the search; from the frame before; by the search for a frame that is buried in interference,
// whose symbols cannot be measured one by one; or from such a frame before.
enum class Origin { searched, tracked, buried, tracked_buried };

enum class Verdict { absent, partial, whole, broken, slipped };

// The result of examining a frame.
struct Condition {
    Verdict verdict = Verdict::absent;
    Index symbol = -1;          // where a broken frame stops matching, a slipped one jumps, or a whole one is disturbed
    double slip = 0;            // the jump, in samples; negative if samples were lost
    double gain_change_db = 0;  // from the lowest symbol's gain to the highest's, if that was corrected
    double phase_noise = 0;     // the RMS phase that was corrected, in radians
    bool buried = false;        // whether the lock was taken as it came, with nothing corrected
};

class Corrector {
public:
    using Complex = std::complex<float>;

    // `head` has the symbols that the search uses.
    Corrector(Demodulator<float>& demodulator, std::vector<Index> head, bool repeats);

    // Improves a lock. If the frame is whole, `products` are then corrected.
    Condition examine(const Samples& samples, Lock& lock, Origin origin);

    // The products at another lock, with the corrections of the last frame that was examined, or with none.
    void demodulate(const Samples& samples, const Lock& lock, bool corrected);

    // Makes a very small change of the carrier offset on the products.
    void retune(Lock& lock, double offset);

    // The first `count` symbols of some channels' products, each over its gain, with the last frame's corrections.
    void read(const Samples& samples, const Lock& lock, Index count, const std::vector<Index>& channels,
              const Weighting& gains, Products* out);

    std::vector<Complex> products;
    Index not_finite = -1;  // a sample of the last frame that was read as zero

private:
    // One symbol's path at delay 0.
    struct Path {
        std::complex<double> gain;
        double delay = 0, snr = 0;
        double received = 0;  // the power on all its pilots
    };
    // The sums over a symbol's pilots that `measure` divides by.
    struct Norms {
        double energy = 0, centre = 0, spread = 0, total = 0;
    };

    void read_grid(const Samples& grid, const Lock& lock, Products& out, std::complex<double> gain);
    void read(const Samples& samples, const Lock& lock, Index count) {
        read(samples, lock, count, {samples.channel}, {1.0}, &products);
    }
    Complex offset_in(const Samples& samples, const Lock& lock, Index count);
    Index window_of(const Lock& lock, Index k) const;
    void measure(Index count);
    void refine_head(const Samples& samples, Lock& lock);
    bool follow_drift(Lock& lock);
    Lock fitted(const Lock& lock, bool tracked, Condition& condition);
    double best_tone(double range, double preference) const;
    bool is_frame(bool strong) const;
    bool is_prominent(double least);
    void turn(Index k, std::complex<double> gain, double delay, Products& in);
    void settle_clock(Lock& lock);
    void equalize(Condition& condition);

    Demodulator<float>& d_;
    const std::vector<Index> head_;
    const bool repeats_;  // whether the pulses repeat
    std::vector<float> taper_, flat_;
    std::vector<Norms> norms_;
    std::vector<Complex> ones_, ramp_, scene_;
    std::vector<std::vector<Complex>> scratch_;
    std::vector<Path> paths_, corrections_;
    std::vector<Index> live_;  // the symbols that match
};

}  // namespace gofdm::core::radar
