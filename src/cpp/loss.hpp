// The loss as a function of its three terms: APSL, CPSL and PAPR. The CPU plan and the CUDA kernels both compile this
// file.
#pragma once

#include <cmath>

#include "types.hpp"

namespace gofdm::core {

constexpr double unbounded = HUGE_VAL;
constexpr double decibels_per_neper = 4.342944819032518;  // 10 / ln 10: dB per unit of log power

// The settings of one design's loss. They are all doubles, so that a batch of them is a plain array.
struct LossSettings {
    double apsl_weight = 0.5;
    double papr_limit_db = 2.0;  // `unbounded` for no limit
    double papr_penalty = 1.0;
    // The p of each term's p-norm over amplitudes; `unbounded` is the maximum.
    double auto_norm = unbounded;
    double cross_norm = unbounded;
    double papr_norm = unbounded;
    // Soft floors. A level enters the loss as 10·log10(its power + the floor's power), so its gradient fades below the
    // floor.
    double auto_floor_db = -unbounded;
    double cross_floor_db = -unbounded;
    // The augmented-Lagrangian penalty on u = auto_share·APSL + cross_share·CPSL − centre_db. Its derivative with
    // respect to u is the multiplier update: curvature·u, clipped to [least_step, most_step].
    double auto_share = 0, cross_share = 0, centre_db = 0, curvature = 0, least_step = 0, most_step = 0;
    // Unless `joint` is 0, one p-norm of all the cells stands for both levels, with the cross-AF's cells raised by
    // `cross_offset_db`. Its p is `auto_norm`, which `cross_norm` must equal. It has the weight 1, and u is that norm
    // less `centre_db`. `apsl_weight` must then lie between 0 and 1, so that both levels get their gradients.
    double joint = 0, cross_offset_db = 0;
    double mask_share = 1;  // scales the sidelobe mask, in dB
    double active = 1;      // 0 leaves a design of a batch out: its results are not written
};

// What all the designs of a batch share, besides the sidelobe mask.
struct LossForm {
    // Replaces the PAPR term by penalty·mean(max(|z|²/(P·limit) − 1, 0)²), summed over both mean powers P.
    bool squared_excess = false;
    // Leaves both ambiguity terms out, which makes an evaluation far cheaper.
    bool envelope_only = false;
    // Allows a p-norm to be summed on a coarser delay grid where that gives the same loss. `Levels::cpsl_db` is then
    // the peak on that grid.
    bool loss_only = false;
    // If positive, every symbol is known to have this PAPR as a power ratio, and a back end may skip the PAPR term.
    double constant_papr = 0;
};

// One evaluation's results, all doubles. In a batch, a grid that is not finite or has a silent group gives a NaN loss.
struct Levels {
    double loss;
    double apsl_db;
    double cpsl_db;
    double papr_db;
    double frame_papr_db;
    double auto_norm_db, cross_norm_db;  // the levels inside the loss: masked p-norms, with their floors
    double multiplier_step;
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

// A p-norm in dB with its floor added, and its derivative with respect to the p-norm.
struct FlooredLevel {
    double value, slope;
};

GOFDM_ANYWHERE FlooredLevel floored(PowerSum cells, double norm, double floor_db) {
    if (!(cells.peak > 0)) return {-unbounded, 0};
    const double level = norm_db(cells, norm / 2);
    if (floor_db == -unbounded) return {level, 1};
    const double ratio = 1 + exp((floor_db - level) / decibels_per_neper);
    return {level + decibels(ratio), 1 / ratio};
}

// The APSL and CPSL terms of the loss, and their derivatives with respect to the p-norms in dB.
struct LevelTerms {
    double value, auto_slope, cross_slope;
    double auto_norm_db, cross_norm_db, multiplier_step;
};

// The p-norm of two p-norms in dB, and its slope by the first. The slope by the second is 1 less that.
GOFDM_ANYWHERE FlooredLevel joined(double first_db, double second_db, double norm) {
    const bool first_is_higher = first_db >= second_db;
    const double higher = first_is_higher ? first_db : second_db, lower = first_is_higher ? second_db : first_db;
    if (norm == unbounded || lower == -unbounded) return {higher, first_is_higher ? 1.0 : 0.0};
    const double sum = 1 + exp((lower - higher) / decibels_per_neper * norm / 2);
    return {higher + decibels(sum) / (norm / 2), first_is_higher ? 1 / sum : 1 - 1 / sum};
}

// A level with no cells, or with only zeros, is left out of the loss. So is a penalty that depends on it.
GOFDM_ANYWHERE LevelTerms level_terms(PowerSum autos, PowerSum crosses, const LossSettings& s) {
    const FlooredLevel a = floored(autos, s.auto_norm, s.auto_floor_db);
    const FlooredLevel c = floored(crosses, s.cross_norm, s.cross_floor_db);
    if (s.joint != 0) {
        const FlooredLevel both = joined(a.value, c.value + s.cross_offset_db, s.auto_norm);
        const double u = both.value - s.centre_db, step = fmin(fmax(s.curvature * u, s.least_step), s.most_step);
        const double penalty = s.curvature > 0 ? step * (u - step / (2 * s.curvature)) : 0, slope = 1 + step;
        if (both.value == -unbounded) return {0, 0, 0, both.value, both.value, 0};
        return {both.value + penalty,
                slope * both.slope * a.slope,
                slope * (1 - both.slope) * c.slope,
                both.value,
                both.value,
                step};
    }
    const double apsl = autos.peak > 0 ? a.value : 0, cpsl = crosses.peak > 0 ? c.value : 0;
    double value = s.apsl_weight * apsl + (1 - s.apsl_weight) * cpsl, step = 0;
    if (s.curvature > 0 && (autos.peak > 0 || s.auto_share == 0) && (crosses.peak > 0 || s.cross_share == 0)) {
        const double u = s.auto_share * apsl + s.cross_share * cpsl - s.centre_db;
        step = fmin(fmax(s.curvature * u, s.least_step), s.most_step);
        value += step * (u - step / (2 * s.curvature));
    }
    return {value,
            (s.apsl_weight + step * s.auto_share) * a.slope,
            (1 - s.apsl_weight + step * s.cross_share) * c.slope,
            a.value,
            c.value,
            step};
}

// Whether the loss can depend on a level, so that the level's gradient is needed.
GOFDM_ANYWHERE bool weighs_autos(const LossSettings& s) { return s.apsl_weight > 0 || s.curvature * s.auto_share != 0; }
GOFDM_ANYWHERE bool weighs_crosses(const LossSettings& s) {
    return s.apsl_weight < 1 || s.curvature * s.cross_share != 0;
}

// How the envelopes are reduced: as powers to an exponent, or, if `limit` is positive, as squared excesses over it.
struct EnvelopeForm {
    double exponent, limit;
};

GOFDM_ANYWHERE EnvelopeForm envelope_form(const LossSettings& settings, LossForm form) {
    if (settings.papr_limit_db == unbounded) return {unbounded, 0};
    if (form.squared_excess) return {unbounded, exp(settings.papr_limit_db / decibels_per_neper)};
    return {settings.papr_norm / 2, 0};
}

struct EnvelopeTerm {
    double value = 0;
    double slope = 0;
};

// `cells` covers `samples` samples, each of which stands for `repeats` equal ones. With `squared_excess`, `cells.sum`
// is the sum of the squared excesses.
GOFDM_ANYWHERE EnvelopeTerm envelope_term(PowerSum cells, double samples, double repeats, const LossSettings& settings,
                                          LossForm form) {
    if (settings.papr_limit_db == unbounded) return {};
    if (form.squared_excess) {
        return {settings.papr_penalty * cells.sum / samples, 4 * settings.papr_penalty / samples};
    }
    const double excess = norm_db({cells.peak, cells.sum * repeats}, settings.papr_norm / 2) - settings.papr_limit_db;
    if (!(excess > 0)) return {};
    return {settings.papr_penalty * excess, norm_slope(cells, settings.papr_penalty)};
}

// The four peaks are power ratios.
GOFDM_ANYWHERE Levels report(LevelTerms levels, EnvelopeTerm envelope, double auto_peak, double cross_peak, double papr,
                             double frame_papr) {
    return {levels.value + envelope.value, decibels(auto_peak), decibels(cross_peak), decibels(papr),
            decibels(frame_papr),          levels.auto_norm_db, levels.cross_norm_db, levels.multiplier_step};
}

}  // namespace gofdm::core
