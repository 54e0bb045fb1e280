// A frame's matched-filter outputs, less the point targets that have been fitted to them (the CLEAN and RELAX
// algorithms).
#pragma once

#include "radar/demodulator.hpp"

namespace gofdm::core::radar {

template <class T>
class Residual {
public:
    using Complex = std::complex<T>;
    using Layers = std::vector<Complex>;

    // Its phase is that at the centre of the band and of the frame, so that its three numbers hardly interact.
    struct Point {
        double delay, shift;
        std::complex<double> gain = 0;
        double share = 1;   // of the echo that its windows catch
        Layers exact = {};  // what was subtracted; empty if that was the model without cuts and leakage between bins
    };

    explicit Residual(Demodulator<T>& demodulator);

    // `tone` is where the radio's DC offset lies in these products, in hertz.
    void reset(const Layers& products, double tone);

    // Keeps the fit of a weak point between these shifts, for the products of the last `reset`. A mismatched filter
    // passes the neighbours just outside them, and a fit that went there would take those for the point.
    void confine_shifts(double lowest, double highest);

    // Fits the gain of that tone once more, to `source`, and returns the power that this took out. Static clutter
    // biases it, unless the source is without that.
    double remove_tone(const Layers& source);

    // Moves a point that is not subtracted to the top of its peak in `source`, and finds its gain.
    void locate(Point& point, const Layers& source, int steps);
    void subtract(Point& point, bool exactly);
    void restore(Point& point);
    // Fits a subtracted point again, unless that would gain less than `least` in a cell's power. Returns whether it
    // did.
    bool refit(Point& point, const Layers& source, double least, bool exactly);

    double power(const Point& point) const { return std::norm(point.gain * point.share) * d_.gain * d_.gain; }
    // The total power of what the simple model leaves out, in the same units.
    double unmodelled(const Point& point) const;

    Layers layers;

    // The matched filter's output at a point, and its first moments over the band and over time.
    struct Moments {
        std::complex<double> value, over_band, over_time;
    };
    Moments moments(const Layers& source, const Point& point);

private:
    struct Step {
        std::complex<double> gain;
        double delay, shift, power;
    };

    Step step_of(const Moments& found, std::complex<double> gain, double shift) const;
    void add_simple(const Point& point, std::complex<double> gain);
    std::complex<double> phase(const Point& point, Index k) const;

    Demodulator<T>& d_;
    std::vector<Complex> ramp_, tone_, filtered_;
    std::vector<Moments> by_symbol_;
    double tone_hertz_ = 0;
    double lowest_ = 0, highest_ = 0, confined_below_ = 0;  // the last is a point's power
};

}  // namespace gofdm::core::radar
