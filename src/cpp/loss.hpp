// How the three terms make up the loss. The CPU plan and the CUDA kernels both compile this file.
#pragma once

#include <cmath>

#include "types.hpp"

namespace gofdm::core {

constexpr double unbounded = HUGE_VAL;
constexpr double decibels_per_neper = 4.342944819032518;  // 10 / ln 10: dB per unit of log power

struct LossSettings {
    double apsl_weight = 0.5;
    double papr_limit_db = 2.0;  // `unbounded` for no limit
    double papr_penalty = 1.0;
    // The p of each term's p-norm over amplitudes; `unbounded` is the maximum.
    double auto_norm = unbounded;
    double cross_norm = unbounded;
    double papr_norm = unbounded;
    // Replaces the PAPR term by penalty·mean(max(|z|²/(P·limit) − 1, 0)²), summed over both mean powers P.
    bool squared_excess = false;
    // Leaves both ambiguity terms out, which makes an evaluation far cheaper.
    bool envelope_only = false;
};

struct Levels {
    double loss;
    double apsl_db;
    double cpsl_db;
    double papr_db;
    double frame_papr_db;
};

// Σ power^exponent over some cells, held as peak^exponent·sum so that nothing overflows.
struct PowerSum {
    double peak = 0;
    double sum = 0;
};

// (part/whole)^exponent for part ≤ whole.
GOFDM_ANYWHERE double share(double part, double whole, double exponent) {
    if (part >= whole) return 1;
    return exponent == unbounded ? 0 : pow(part / whole, exponent);
}

GOFDM_ANYWHERE PowerSum merge(PowerSum a, PowerSum b, double exponent) {
    const double peak = a.peak > b.peak ? a.peak : b.peak;
    return {peak, a.sum * share(a.peak, peak, exponent) + b.sum * share(b.peak, peak, exponent)};
}

GOFDM_ANYWHERE double decibels(double power) { return power > 0 ? 10 * log10(power) : -unbounded; }

// The p-norm of the amplitudes in dB, for exponent = p/2.
GOFDM_ANYWHERE double norm_db(PowerSum cells, double exponent) {
    return decibels(cells.peak) + (exponent == unbounded || !(cells.sum > 0) ? 0 : decibels(cells.sum) / exponent);
}

// A cell a of gain g and power v = g·|a|² has the gradient slope·(v/peak)^exponent·g·a/v in weight·norm_db.
GOFDM_ANYWHERE double norm_slope(PowerSum cells, double weight) {
    return cells.peak > 0 && cells.sum > 0 ? 2 * decibels_per_neper * weight / cells.sum : 0;
}

// A level with no cell to count, or none above zero, drops out.
GOFDM_ANYWHERE double level_term(PowerSum cells, double norm, double weight) {
    return cells.peak > 0 ? weight * norm_db(cells, norm / 2) : 0;
}

// How the envelopes are reduced: as powers to an exponent, or, if `limit` is positive, as squared excesses over it.
struct EnvelopeForm {
    double exponent, limit;
};

inline EnvelopeForm envelope_form(const LossSettings& settings) {
    if (settings.papr_limit_db == unbounded) return {unbounded, 0};
    if (settings.squared_excess) return {unbounded, std::pow(10.0, settings.papr_limit_db / 10)};
    return {settings.papr_norm / 2, 0};
}

struct EnvelopeTerm {
    double value = 0;
    double slope = 0;
};

// With `squared_excess`, `cells.sum` is the sum of the squared excesses over `samples` samples.
GOFDM_ANYWHERE EnvelopeTerm envelope_term(PowerSum cells, double samples, const LossSettings& settings) {
    if (settings.papr_limit_db == unbounded) return {};
    if (settings.squared_excess) {
        return {settings.papr_penalty * cells.sum / samples, 4 * settings.papr_penalty / samples};
    }
    const double excess = norm_db(cells, settings.papr_norm / 2) - settings.papr_limit_db;
    if (!(excess > 0)) return {};
    return {settings.papr_penalty * excess, norm_slope(cells, settings.papr_penalty)};
}

GOFDM_ANYWHERE double total_loss(PowerSum autos, PowerSum crosses, EnvelopeTerm envelope,
                                 const LossSettings& settings) {
    return level_term(autos, settings.auto_norm, settings.apsl_weight) +
           level_term(crosses, settings.cross_norm, 1 - settings.apsl_weight) + envelope.value;
}

}  // namespace gofdm::core
