// The rows of the ambiguity function, a row being all the delays of one pair of groups in one Doppler bin.
// The CPU plan and the CUDA kernels both compile this file.
#pragma once

#include "types.hpp"

namespace gofdm::core {

// AF[Q,P] at −f is close to a mirror image of AF[P,Q] at f, and equal to it at f = 0.
enum class Pairing {
    all,        // every ordered pair
    staggered,  // every ordered pair, with mirror images and neighbouring bins half a delay step apart
    half,       // one of each two mirror images, with neighbouring bins half a delay step apart
};

struct Pair {
    Index bin;
    Index shifted;  // P, the group that takes the Doppler shift
    Index other;    // Q
    bool offset;    // sampled half a delay step late
    bool doubled;   // stands for its exact mirror image too
};

// Numbers the rows by Doppler bin, then by P, then by the cyclic distance from P to Q.
class PairList {
public:
    static GOFDM_ANYWHERE PairList autos(Index groups, Index bins) { return {groups, bins, Pairing::all, true}; }
    static GOFDM_ANYWHERE PairList crosses(Index groups, Index bins, Pairing pairing) {
        return {groups, bins, pairing, false};
    }

    GOFDM_ANYWHERE Index size() const { return same_ ? groups_ * bins_ : first_row(bins_); }

    GOFDM_ANYWHERE Pair operator[](Index row) const {
        if (same_) return {row / groups_, row % groups_, row % groups_, false, false};
        Index bin = row / (pairing_ == Pairing::half ? unordered() : 2 * unordered());
        if (row >= first_row(bin + 1)) ++bin;
        row -= first_row(bin);
        Index shifted = row / (groups_ - 1), distance = 1 + row % (groups_ - 1);
        if (halved(bin)) {
            const Index near = (groups_ - 1) / 2, wide_rows = wide() * (near + 1);
            shifted = row < wide_rows ? row / (near + 1) : wide() + (row - wide_rows) / near;
            distance = 1 + (row < wide_rows ? row % (near + 1) : (row - wide_rows) % near);
        }
        const bool late_if_ahead = bin % 2 == 1, late_if_behind = (bins_ - 1 - bin) % 2 == 0;
        const bool offset = pairing_ != Pairing::all && (distance <= ahead(shifted) ? late_if_ahead : late_if_behind);
        return {bin, shifted, (shifted + distance) % groups_, offset, pairing_ == Pairing::all && halved(bin)};
    }

    // The inverse of operator[]; −1 for a row that is left out.
    GOFDM_ANYWHERE Index find(Index bin, Index shifted, Index other) const {
        const Index distance = other >= shifted ? other - shifted : other - shifted + groups_;
        if (same_) return distance == 0 ? bin * groups_ + shifted : -1;
        if (distance == 0) return -1;
        if (!halved(bin)) return first_row(bin) + shifted * (groups_ - 1) + distance - 1;
        if (distance > ahead(shifted)) return -1;
        return first_row(bin) + shifted * ((groups_ - 1) / 2) + (shifted < wide() ? shifted : wide()) + distance - 1;
    }

private:
    GOFDM_ANYWHERE PairList(Index groups, Index bins, Pairing pairing, bool same)
        : groups_(groups), bins_(bins), pairing_(pairing), same_(same) {}

    GOFDM_ANYWHERE Index unordered() const { return groups_ * (groups_ - 1) / 2; }
    // With an even number of groups, each of the first half also owns the pair with the group opposite it.
    GOFDM_ANYWHERE Index wide() const { return groups_ % 2 == 0 ? groups_ / 2 : 0; }
    GOFDM_ANYWHERE Index ahead(Index group) const { return (groups_ - 1) / 2 + (group < wide() ? 1 : 0); }
    GOFDM_ANYWHERE bool has_exact_mirror() const { return pairing_ == Pairing::all && bins_ % 2 == 1; }
    GOFDM_ANYWHERE bool halved(Index bin) const {
        return pairing_ == Pairing::half || (has_exact_mirror() && bin == bins_ / 2);
    }
    GOFDM_ANYWHERE Index first_row(Index bin) const {
        if (pairing_ == Pairing::half) return bin * unordered();
        return (2 * bin - (has_exact_mirror() && bin > bins_ / 2 ? 1 : 0)) * unordered();
    }

    Index groups_, bins_;
    Pairing pairing_;
    bool same_;
};

}  // namespace gofdm::core
