// The fit of each echo's delay, shift, range walk and gains to the residual.
#include <utility>

#include "interrupt.hpp"
#include "radar/clean.hpp"
#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

constexpr double largest_step = 0.3;  // in resolution cells; a main lobe is nearly a parabola this far
constexpr double settled = 0.3;       // an echo is fitted again if that gains this share of the noise in a cell
constexpr double visible_walk = 4;    // times the noise, which a fit must gain to change the range walk
constexpr double min_passed = 0.02;   // of an echo's amplitude; in a deeper notch its fit cannot be trusted
constexpr double deep_notch = 0.4;    // which leaves this share of an echo
constexpr Index scanned_shifts = 12;  // on each side of a peak beside such a notch
constexpr double least_carrier = 4;   // bandwidths, which bounds the range walk if the carrier is not known
constexpr double lost_share = 0.01;   // of an echo, if a later filter passes only so much of it
constexpr int max_refits = 12, max_steps = 4;
constexpr double located = 1e-3;  // of its power; after a step that gains less, the error is about the square of that
constexpr Index few_pilots = 10000;  // for which an exact echo costs less than a millisecond
// A source must have this many times its sidelobe's power, and this many times the median power over all delays. The
// second tells an echo from a neighbour, which noise does once in 10⁹ cells.
constexpr double over_sidelobe = 2, over_median = 30;
constexpr Index probed_shifts = 48;  // for the floor at one delay, whose median is then known to 1 dB

}  // namespace

Sums Clean::in_beam(const std::vector<Sums>& all, const Weighting& beam) const {
    Sums found(d_.symbols);
    for (std::size_t a = 0; a < all.size(); ++a) {
        for (Index k = 0; k < d_.symbols; ++k) {
            found[k].value += times(std::conj(beam[a]), all[a][k].value);
            found[k].over_band += times(std::conj(beam[a]), all[a][k].over_band);
        }
    }
    return found;
}

// The matched filter's output at a shift that is `by` hertz above that of the sums.
std::complex<double> Clean::shifted(const Sums& each, double by) const {
    std::complex<double> sum;
    for (Index k = 0; k < d_.symbols; ++k)
        sum += by == 0 ? each[k].value : times(each[k].value, rotation(-by * (d_.time(k) - d_.signal[1].centre)));
    return sum;
}

// One Gauss-Newton step of the least-squares fit to `left`, under the map's windows. Returns the power in a cell that
// it gains.
double Clean::step(Echo& t, const Beams& beams, bool subtracted, double noise, const Weighting* given) {
    const Response r = response(t.shift);
    const std::vector<Sums> all = sums(left.data(), Index(left.size()), t);
    Weighting values(left.size());
    t.gains.resize(left.size());
    for (std::size_t a = 0; a < left.size(); ++a) {
        for (Index k = 0; k < d_.symbols; ++k) values[a] += times(std::conj(r.factors[k]), all[a][k].value);
        t.gains[a] = (subtracted ? t.gains[a] : 0) + values[a] / (d_.gain * r.energy);
    }
    const Weighting beam = given ? *given : beams.matched(t.gains);
    Sums& own = t.in_beam = in_beam(all, beam);
    std::complex<double> over_band, over_time, over_both;
    for (Index k = 0; k < d_.symbols; ++k) {
        const auto factor = std::conj(r.factors[k]), slope = std::conj(r.slopes[k]);
        over_band += times(factor, own[k].over_band), over_time += times(slope, own[k].value),
            over_both += times(slope, own[k].over_band);
    }
    const auto along = [&](std::complex<double> moment, double spread, double most) {
        const auto scale = spread * inner(beam, t.gains) * d_.gain;
        return std::abs(scale) > 0 ? std::clamp((moment / scale).imag(), -most, most) : 0;
    };
    const double band = d_.signal[0].variance, time = r.spread / r.energy, whole = power(t);
    const double most = 2 * pi * largest_step * d_.cell / double(d_.size),
                 by_band = along(over_band, r.energy * band, most);
    double by_time = 0, by_both = 0;
    if (d_.signal[1].variance > 0) {
        by_time = along(over_time, r.spread, 2 * pi * largest_step * d_.doppler_cell);
        by_both = along(over_both, r.spread * band, 3 * most * d_.doppler_cell);
        if (!(whole * by_both * by_both * band * time > visible_walk * noise)) by_both = 0;
    }
    double shift = t.shift + by_time / (2 * pi);
    if (std::abs(shift) < suppression.slowest()) shift = std::copysign(suppression.slowest(), t.shift);
    // A mismatched filter passes the neighbours just outside the zone, and a weak fit that went there would take those.
    if (whole < confined_below_) shift = std::clamp(shift, bounds_.lowest, bounds_.highest);
    by_time = 2 * pi * (shift - t.shift);
    for (auto& gain : t.gains) gain *= std::exp(std::complex<double>(0, -by_time) * r.lag);
    t.shift = shift, t.delay -= by_band * double(d_.size) / (2 * pi);
    const double carrier =
        std::max(d_.sent.carrier, least_carrier * d_.scenario.subcarrier_spacing * double(d_.comb.band.span));
    const double fastest = (2 * std::abs(shift) / carrier + largest_clock_error) * sample_rate(d_.scenario);
    t.walk = std::clamp(t.walk - by_both * double(d_.size) / (2 * pi), -fastest, fastest);
    for (Index k = 0; k < d_.symbols; ++k)
        own[k].value *= std::polar(1.0, -by_time * (d_.time(k) - d_.signal[1].centre));
    return (subtracted ? inner(values, beams.filter.filtered(values)).real() / r.energy : 0) +
           whole * (by_band * by_band * band + by_time * by_time * time + by_both * by_both * band * time);
}

// Beside a notch of the suppression, the map's peak is not where the echo is, and may be on the notch's other side.
void Clean::scan_shifts(Echo& t) const {
    std::pair<double, double> best{0, t.shift};
    const bool confined = power(t) < confined_below_;
    for (Index i = -scanned_shifts; i <= scanned_shifts; ++i) {
        const double by = double(i) / scanned_shifts * (d_.doppler_cell + 2 * suppression.slowest()),
                     shift = t.shift + by;
        if (std::abs(shift) < suppression.slowest() ||
            (confined && (shift < bounds_.lowest || shift > bounds_.highest)))
            continue;
        const Response r = response(shift);
        Sums matched = t.in_beam;
        for (Index k = 0; k < d_.symbols; ++k) matched[k].value = times(matched[k].value, std::conj(r.factors[k]));
        best = std::max(best, {std::norm(shifted(matched, by)) / r.energy, shift});
    }
    t.shift = best.second;
}

// Pulses repeat an echo along Doppler, and only the phase between a pulse's symbols tells the repeats apart.
void Clean::choose_alias(Echo& t, double noise) const {
    const Sums& beamed = t.in_beam;
    const auto is_inside = [&](double shift) {
        return shift > bounds_.lowest - d_.doppler_cell / 8 && shift < bounds_.highest + d_.doppler_cell / 8;
    };
    Sums ideal;
    for (const double share : shares_) ideal.push_back({share, 0});
    for (const double side : {1, -1}) {
        for (double by = side * pulse_rate_; std::abs(by) < d_.scenario.subcarrier_spacing / 2;
             by += side * pulse_rate_) {
            // The two fits share most of their noise, the more so the more alike the repeats are.
            const double unlike = std::max(1 - std::abs(shifted(ideal, side * pulse_rate_)), 1e-3);
            const double sigmas = (std::abs(shifted(beamed, by)) - std::abs(shifted(beamed, by - side * pulse_rate_))) /
                                  std::sqrt(noise * unlike + unlike * unlike * std::norm(shifted(beamed, 0)) / 100);
            const double next = t.shift + side * pulse_rate_;
            const bool both = is_inside(t.shift) && is_inside(next);
            if (both && std::abs(sigmas) < 2) t.alias = pulse_rate_;
            if (!(sigmas > (both ? 0 : is_inside(next) ? -2 : significance_sigmas - 1.5))) break;
            t.shift = next, t.gains.clear();
        }
        if (t.gains.empty()) return;
    }
}

double Clean::locate(Echo& t, const Beams& beams, double noise) {
    t.shift = std::copysign(std::max(std::abs(t.shift), suppression.slowest()), t.shift);
    t.walk = d_.walk_at(t.shift);
    const auto converge = [&] {
        for (int turn = 0;
             turn < max_steps && step(t, beams, false, noise) > std::max(settled * noise, located * power(t));)
            ++turn;
    };
    const std::vector<double> around = noise_responses(t.shift - d_.doppler_cell / 2, d_.doppler_cell / 2, 3);
    if (*std::min_element(around.begin(), around.end()) < deep_notch) step(t, beams, false, noise), scan_shifts(t);
    converge();
    if (pulse_rate_ > 0) choose_alias(t, noise);
    if (t.gains.empty()) t.walk = d_.walk_at(t.shift), converge();
    const bool notched = std::abs(t.shift) > d_.doppler_cell + suppression.slowest() &&
                         response(t.shift).energy < min_passed * min_passed;
    return notched ? 0 : power(t);
}

// The powers of `left` in a beam at a point's shift, over all N delays.
std::vector<double> Clean::range_profile(const Weighting& beam, const Point& p) {
    const Point moving{0, p.shift, p.walk};
    unit_.resize(d_.symbols * d_.slots);
    d_.for_symbols([&](Index k, Index slot) {
        Complex* row = &unit_[k * d_.slots];
        for (std::size_t a = 0; a < left.size(); ++a)
            cpu::multiply_add(row, d_.slots, a > 0 ? row : nullptr, std::conj(beam[a]),
                              d_.filtered(left[a].data(), k, filtered_.data()));
        cpu::multiply_add(row, d_.slots, nullptr, std::conj(phase(moving, k)), row, ramp(moving, k, slot, -1),
                          &d_.weights[k * d_.slots]);
    });
    // A row for each fraction of a sample, since rows are transformed together.
    const Index width = Index(d_.bin_powers.size());
    Products bins(oversampling_ * width), profiles(oversampling_ * d_.size);
    for (Index k = 0; k < d_.symbols; ++k) {
        for (Index i = 0, first = d_.position(k, 0); i < d_.slots; ++i)
            bins[first + i * d_.comb.step] += unit_[k * d_.slots + i];
    }
    const auto rows = cpu::rows_of(bins.data(), width);
    for (Index row = 1; row < oversampling_; ++row) {
        cpu::fill_ramp(rows(row), width, 1, double(row) / double(oversampling_ * d_.size));
        cpu::multiply_add(rows(row), width, nullptr, 1, rows(row), rows(0));
    }
    profile_dft_(0, oversampling_, rows, cpu::rows_of(profiles.data(), d_.size), d_.size, true, 0);
    std::vector<double> powers(profiles.size());
    for (Index row = 0; row < oversampling_; ++row) {
        for (Index i = 0; i < d_.size; ++i) powers[i * oversampling_ + row] = power_of(profiles[row * d_.size + i]);
    }
    return powers;
}

// A sidelobe lies at its source's delay or at its shift, or where such sidelobes cross. So the search goes along all
// shifts, and then along all delays.
std::optional<Echo> Clean::stronger_source(const Echo& t, const Beams& beams) {
    const Weighting beam = beams.matched(t.gains);
    const Sums& beamed = t.in_beam;
    const double least = std::max(over_sidelobe * std::norm(shifted(beamed, 0)), confined_below_);
    const double top = (pulse_rate_ > 0 ? pulse_rate_ : d_.doppler_cell * double(d_.symbols - 1)) / 2;
    std::pair<double, double> best{least, t.shift};
    const double spacing = d_.doppler_cell / 2;
    Weighting column(Index(2 * top / spacing) + 1), turns = column;
    for (Index k = 0; k < d_.symbols; ++k) {
        cpu::fill_ramp(turns.data(), Index(turns.size()), beamed[k].value * rotation((top + t.shift) * d_.time(k)),
                       -spacing * d_.time(k));
        for (std::size_t i = 0; i < column.size(); ++i) column[i] += turns[i];
    }
    for (std::size_t i = 0; i < column.size(); ++i)
        best = std::max(best, {std::norm(column[i]), spacing * double(i) - top});
    for (const double shift : {best.second, t.shift}) {
        const std::vector<double> powers = range_profile(beam, {0, shift, d_.walk_at(shift)});
        // Of a comb's equal repeats, the nearest is taken. A quarter of the delays are taken to lie before the zone.
        double highest = 0, delay = 0;
        const Index count = Index(powers.size()), first = std::llround(bounds_.nearest * double(oversampling_));
        for (Index i = -count / 4, at = wrap(first + i, count); i < count - count / 4;
             ++i, at = at + 1 < count ? at + 1 : 0) {
            const double power = powers[at] * (1 - 0.1 * double(i < 0 ? -8 * i : i) / double(count));
            if (power > highest) highest = power, delay = double(first + i) / double(oversampling_);
        }
        if (highest > least && highest > over_median * median(powers)) return Echo{{delay, shift}};
        if (shift == t.shift) break;
    }
    return std::nullopt;
}

double Clean::floor_across(const Echo& echo) const {
    constexpr double golden = 0.6180339887;  // whose multiples fall evenly between the repeats of any pulses
    const auto own = shifted(echo.in_beam, 0);
    Weighting probes(probed_shifts);
    for (Index k = 0; k < d_.symbols; ++k) {
        const double turns = -d_.scenario.subcarrier_spacing * d_.time(k);
        const std::complex<double> up = rotation(golden * turns), down = rotation((golden - 1) * turns);
        auto value = echo.in_beam[k].value - own * shares_[k];
        double place = 0;  // in subcarriers
        for (auto& probe : probes) {
            const bool wraps = place + golden > 0.5;
            place += golden - wraps, probe += value = times(value, wraps ? down : up);
        }
    }
    std::vector<double> powers;
    for (const auto probe : probes) powers.push_back(std::norm(probe));
    return median(powers) / std::log(2.0);
}

// The slopes fill the nulls between the sidelobes.
double Clean::sidelobe(const Echo& echo, const Point& p) {
    const Sums own = sums(&echo.shape, 1, p)[0];
    std::complex<double> over_band, over_time;
    for (Index k = 0; k < d_.symbols; ++k)
        over_band += own[k].over_band, over_time += own[k].value * (d_.time(k) - d_.signal[1].centre);
    const double envelope = std::norm(shifted(own, 0)) + std::norm(over_band) / (3 * d_.signal[0].variance + 1e-300) +
                            std::norm(over_time) / (3 * d_.signal[1].variance + 1e-300);
    const Response r = response(echo.shift);
    return envelope / std::max(noise_responses(p.shift, 0, 1)[0], 1e-9) * r.noise / std::norm(d_.gain * r.energy);
}

// What the simple model leaves out is spread over all the cells, or if the pulses repeat over those of one shift.
bool Clean::needs_exact_model(const Echo& t, double noise) const {
    const double late = t.delay + body_start(d_.scenario, 0) - double(d_.firsts[0]);
    const double cut = std::max({late - double(d_.scenario.cyclic_prefix), -late - 1, 0.0}) / double(d_.size);
    const double unmodelled = std::pow(pi * t.shift / d_.scenario.subcarrier_spacing, 2) / 3 + 2 * cut;
    const Index cells =
        d_.symbols * d_.slots < few_pilots ? 1 : d_.slots * (pulses_.repeat ? pulses_.each : d_.symbols);
    return !periodic_ && !t.exact && !t.periodic && unmodelled * power(t) > settled * noise * double(cells);
}

// A grid that was simulated subcarrier by subcarrier lacks that interference, so the exact model must fit no worse.
void Clean::try_exact_model(Echo& t) {
    const auto with_model = [&](bool exact) {
        if (exact != t.exact) subtract(t, -1), t.exact = exact, model(t), subtract(t, 1);
        return d_.received_power(left[0]);
    };
    const double simple = with_model(false), exact = with_model(true);
    t.periodic = (exact - simple) * d_.pilot_count > significance_sigmas * significance_sigmas * simple;
    if (t.periodic) with_model(false), t.caught = 1;
}

void Clean::add(Echo t) {
    t.exact = d_.terms > 1, t.passed = power(t) / inner(t.gains, t.gains).real();
    model(t), subtract(t, 1);
    echoes.push_back(std::move(t));
}

bool Clean::settle(const Beams& beams, double noise) {
    bool any = false, changed = true;
    for (int pass = 0; pass < max_refits && std::exchange(changed, false); ++pass) {
        for (Echo& t : echoes) {
            Echo next{t, t.gains};
            // What the radios spread of a strong echo is rejected, and the echo with it. Its earlier fit is then
            // better.
            const double share = power(t) / inner(t.gains, t.gains).real();
            const bool moves = step(next, beams, true, noise) > settled * noise &&
                               share >= lost_share * (t.passed = std::max(t.passed, share));
            t.in_beam = std::move(next.in_beam);
            if (moves) subtract(t, -1), static_cast<Point&>(t) = next, t.gains = next.gains, model(t), subtract(t, 1);
            const bool refines = needs_exact_model(t, noise);
            if (refines) try_exact_model(t);
            if (moves || refines) any = changed = true;
        }
        poll_interrupt();
    }
    return any;
}

}  // namespace gofdm::core::radar
