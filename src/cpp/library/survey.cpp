#include "library/survey.hpp"

#include <numeric>

#include "radar/line_fit.hpp"

namespace gofdm::core {
namespace {

using radar::text;

constexpr double likely_fit = 0.3;     // a frame that fits worse than this may be a chance match
constexpr Index most_segments = 512;   // the spectrum is averaged over at most this many, each one symbol long
constexpr double active_power = 0.25;  // a segment holds the signal if it has this share of the strongest one's power
constexpr double over_the_floor = 4;  // a band must stand this many times above the lowest bin of the smoothed spectrum
constexpr double max_images = 1.5;    // a spectrum that is this many times the band's width has more than one image
constexpr double same_width = 1.12;   // a filter's skirts change the occupied bandwidth by less than this factor

// The sum of each run of `width` bins, which wraps around.
std::vector<double> moving_sums(const std::vector<double>& values, Index width) {
    const Index count = Index(values.size());
    std::vector<double> totals{0}, sums;
    for (Index i = 0; i < count + width; ++i) totals.push_back(totals.back() + values[i % count]);
    for (Index i = 0; i < count; ++i) sums.push_back(totals[i + width] - totals[i]);
    return sums;
}

}  // namespace

// Welch's method, over the segments that hold the signal.
Survey::Survey(radar::Products excerpt, std::vector<radar::Transmission> framings, radar::ReceiverSettings settings)
    : excerpt_(std::move(excerpt)),
      framings_(std::move(framings)),
      settings_(std::move(settings)),
      s_(framings_.at(0).scenario),
      spectrum_(s_.fft_size) {
    const Index size = s_.fft_size, count = Index(excerpt_.size());
    const radar::Samples samples{excerpt_.data(), radar::SampleType::cf32, 0, count, true};
    radar::Products segment(size);
    std::vector<std::complex<double>> spectra;
    std::vector<double> powers;
    // An odd step keeps the segments from falling between the pulses every time.
    for (Index first = 0; first == 0 || first + size <= count; first += std::max(size, count / most_segments) | 1) {
        samples.clean().read(first, size, segment.data());
        std::complex<double> mean;
        for (const auto value : segment) mean += value;
        double& power = powers.emplace_back();
        for (Index i = 0; i < size; ++i) {
            const double taper = std::pow(std::sin(pi * double(i + 1) / double(size + 1)), 2);
            power += power_of(spectra.emplace_back((std::complex<double>(segment[i]) - mean / double(size)) * taper));
        }
    }
    const auto rows = cpu::rows_of(spectra.data(), size);
    cpu::RowDft<double>(size, size, 1)(0, Index(powers.size()), rows, rows, size, false, 0);
    const double least = active_power * *std::max_element(powers.begin(), powers.end());
    for (Index row = 0; row < Index(powers.size()); ++row) {
        steady_ &= powers[row] >= least;
        for (Index i = 0; i < size && powers[row] >= least; ++i) spectrum_[i] += power_of(rows(row)[i]);
    }
}

// The best fit of an undamaged frame in any of the interleaved channels, or −1. Rejected power counts as unexplained.
double Survey::fit_of(const radar::Transmission& sent, double tuning, bool swapped, Index channels) const {
    double best = -1;
    for (Index channel = 0; channel < channels; ++channel) {
        radar::Receiver receiver(
            sent, {settings_.cfar, NAN, tuning, swapped, settings_.lowest, settings_.highest, settings_.threads});
        radar::Products own(excerpt_.size() / channels);
        for (std::size_t i = 0; i < own.size(); ++i) own[i] = excerpt_[i * channels + channel];
        receiver.offer({own.data(), radar::SampleType::cf32, 0, Index(own.size()), true});
        for (const radar::Frame& frame : receiver.frames) {
            if (!frame.damaged) best = std::max(best, frame.fit * std::pow(10, -frame.rejected_db / 10));
        }
    }
    return best;
}

// The frequency offsets to try, in hertz: where the spectrum shows the band, and one search width each way.
std::vector<double> Survey::tunings(bool swapped) const {
    const Band band(s_);
    const Index size = s_.fft_size;
    std::vector<double> sorted = spectrum_, clipped, found;
    std::sort(sorted.rbegin(), sorted.rend());
    for (Index i = 0; i < size; ++i)
        clipped.push_back(
            std::min(spectrum_[wrap(swapped ? -i : i, size)], sorted[std::max<Index>(band.span / 4, 1) - 1]));
    const std::vector<double> sums = moving_sums(clipped, band.span);
    const Index away =
        wrap(std::max_element(sums.begin(), sums.end()) - sums.begin() - band.first + size / 2, size) - size / 2;
    if (swapped) found.push_back(0);
    for (const double side : {0, -1, 1}) {
        const double step = double(away) + side * 2 * radar::largest_offset;
        if (std::abs(step) >= radar::largest_offset) found.push_back(step * s_.subcarrier_spacing);
    }
    return found;
}

std::optional<Retuning> Survey::retuning(double least) const {
    std::optional<Retuning> best;
    least = std::max(least, likely_fit);
    for (const bool swapped : {true, false}) {
        for (const double tuning : tunings(swapped)) {
            for (Index i = 0; i < Index(framings_.size()) && least < certain_fit; ++i) {
                if (const double fit = fit_of(framings_[i], tuning, swapped); fit > least)
                    best = {i, tuning, swapped}, least = fit;
            }
        }
    }
    return best;
}

// The occupied bandwidth over the sample rate, or 0 if no band stands out from the noise.
double Survey::occupied_share(Index comb) const {
    const std::vector<double> smooth = moving_sums(spectrum_, std::max(s_.fft_size / 128, 2 * comb));
    const auto [lowest, highest] = std::minmax_element(smooth.begin(), smooth.end());
    std::vector<double> high;
    std::copy_if(smooth.begin(), smooth.end(), std::back_inserter(high),
                 [least = *highest / 10](double each) { return each >= least; });
    const double top = radar::median(high);
    if (!(top > over_the_floor * *lowest)) return 0;
    return double(std::count_if(smooth.begin(), smooth.end(), [&](double each) { return each > top / 3; })) /
           double(s_.fft_size);
}

std::string Survey::why_no_frame(Index size, const radar::Tally& tally,
                                 const std::vector<std::pair<Index, radar::Transmission>>& others) const {
    if (size < radar::frame_extent(s_))
        return text("it has ", size, " samples, and a frame has ", radar::frame_extent(s_),
                    ". Either it is cut short, or it has a lower `sample_rate`");
    if (std::accumulate(spectrum_.begin(), spectrum_.end(), 0.0) == 0)
        return "it is silent: its samples are constant, or not finite. Check the radio's gain and its cables";
    if (tally.searched == 0 || (steady_ && occupied_share(8) == 0))
        return "it holds only noise, as far as its spectrum and its power show. Check that the transmitter was on";
    for (const auto& [group, sent] : others) {
        if (fit_of(sent) > likely_fit) return text("it holds the frames of group ", group, "; give `group` ", group);
    }
    const channel::Comb comb(s_);
    const double share = occupied_share(comb.step), own = double(comb.band.span) / double(s_.fft_size),
                 rate = sample_rate(s_) / 1e6;
    for (const Index count : {2, 4, 3}) {  // the most common first
        const auto fits = [&](const radar::Transmission& sent) { return fit_of(sent, 0, false, count) > likely_fit; };
        if (settings_.antennas > 1 || std::none_of(framings_.begin(), framings_.end(), fits)) continue;
        const std::string channels = text("it holds ", count, " interleaved channels"),
                          cure = text("; give `channels` ", count, ", and `array` or one `channel`");
        // Every count-th sample of a faster capture fits too. Channels that differ leave `count` images of the band in
        // the spectrum, where a faster capture has one.
        if (share > max_images * own / double(count)) return channels + cure;
        return text("its sample rate seems to be ", count, " times the design's; give `sample_rate` ",
                    std::llround(double(count) * sample_rate(s_)), ". Or else ", channels, " that are nearly equal",
                    cure);
    }
    if (share > 0 && std::abs(std::log(share / own)) >= std::log(same_width))
        return text("its signal is about ", share * rate, " MHz wide at this sample rate, and the design is ",
                    own * rate,
                    " MHz wide. So it has another subcarrier spacing or sample rate: check `sample_rate`, or "
                    "`fft_size`, for which about ",
                    std::llround(double(comb.band.span) / share), " would fit");
    if (tally.cut > 0) return "the only frames are cut off by its start or its end";
    if (tally.partial > 0 || tally.skipped > 0)
        return "single symbols match, but not a whole frame. Either samples were dropped, or `cyclic_prefix`, "
               "`framing` or "
               "`carrier_frequency` differs from the export's";
    return "check `group`, `fft_size`, `center`, `framing` and `sample_type`";
}

}  // namespace gofdm::core
