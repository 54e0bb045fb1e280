// The search of a tile for the maximum, which ends as soon as a bound shows that the tile cannot hold it.
#pragma once

#include "cpu/simd/fft.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// Stores the powers, and tracks each lane's peak.
template <class T>
struct PowerSink {
    Vector<T>* powers;
    Vector<T> peaks[4] = {};

    GOFDM_INLINE void operator()(Index i, int leg, Packet<T> value) {
        peaks[leg] = larger(peaks[leg], powers[i] = value.power());
    }
    GOFDM_INLINE Vector<T> peak() const { return larger(larger(peaks[0], peaks[1]), larger(peaks[2], peaks[3])); }
};

// The largest of the interpolated values halfway between neighbouring powers.
template <class T>
T largest_midpoint(const Screening<T>& screening, const Vector<T>* powers, Index count) {
    const std::int32_t* cell = screening.cells;
    const T second = screening.taps[1] / screening.taps[0], third = screening.taps[2] / screening.taps[0];
    Vector<T> x[6], peaks[2] = {};
    GOFDM_UNROLL
    for (int i = 0; i < 5; ++i) x[i] = powers[*cell++];
    for (const std::int32_t* end = cell + count; cell < end; cell += 6) {
        GOFDM_UNROLL
        for (int i = 0; i < 6; ++i) {
            const auto at = [&](int tap) -> Vector<T>& { return x[(i + tap) % 6]; };
            at(5) = powers[cell[i]];
            peaks[i % 2] = larger(peaks[i % 2], (at(2) + at(3)) + (at(1) + at(4)) * second + (at(0) + at(5)) * third);
        }
    }
    return largest_lane<T>(larger(peaks[0], peaks[1])) * screening.taps[0];
}

// A zone's cell is a weighted sum of nodes, so the largest node bounds it.
template <class T>
Vector<T> screen_zone(const TransformTables<T>& t, const Screening<T>& screening, T best_peak,
                      const Scratch<T>& scratch) {
    const ZoneParts<T> parts(t, Packet<T>::at(scratch.cells));
    find_zone_nodes(t, Packet<T>::at(scratch.input), parts);
    Vector<T> bound{};
    for (Index node = 0; node < t.zone->node_count; ++node) bound = larger(bound, parts.nodes[node].power());
    bound *= screening.bounds[0];
    if (largest_lane<T>(bound) < best_peak) return bound;
    PowerSink<T> sink{reinterpret_cast<Vector<T>*>(scratch.powers)};
    cells_from_nodes(t, parts, sink);
    return sink.peak();
}

// The peaks of a tile. If a bound proves that they are all below `best_peak`, it returns other values below `best_peak`
// instead.
template <class T>
Vector<T> screen_peaks(const TransformTables<T>& t, const Screening<T>& screening, T best_peak,
                       const Scratch<T>& scratch) {
    if (t.zone) return screen_zone(t, screening, best_peak, scratch);
    auto* half = reinterpret_cast<Vector<T>*>(scratch.spectrum);
    PowerSink<T> sink{};
    for (Index coset = 0; coset < t.cosets; ++coset) {
        const bool kept = screening.error > 0 && 2 * coset < t.cosets;
        sink.powers = kept ? half + coset * t.size : reinterpret_cast<Vector<T>*>(scratch.powers);
        forward(t, coset, Packet<T>::at(scratch.input), Packet<T>::at(scratch.cells), sink);
        const T peak = largest_lane<T>(sink.peak());
        if (screening.bounds[coset] > 0 && peak * screening.bounds[coset] < best_peak) break;
        if (kept && 2 * (coset + 1) == t.cosets && peak < best_peak &&
            largest_midpoint(screening, half, t.points / 2) + screening.error * peak < best_peak) {
            break;
        }
    }
    return sink.peak();
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
