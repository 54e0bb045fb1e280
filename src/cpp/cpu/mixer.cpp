#include "cpu/mixer.hpp"

#include <map>

#include "cpu/rows.hpp"

namespace gofdm::core::cpu {

template <class T>
Mixer<T>::Mixer(const Scenario& s, const Route& route, Index lanes) {
    std::map<Index, std::vector<Index>> by_offset;
    for (Index k = 0; k < s.symbols; ++k) by_offset[route.offsets[k]].push_back(k);
    for (auto& [offset, symbols] : by_offset) {
        offsets_.push_back(offset);
        symbols_.push_back(std::move(symbols));
    }
    layout_ = {Index(offsets_.size()), route.spread(), ceil_divide(route.length, lanes), offsets_.data()};
    if (!route.split) return;

    const auto factors = mixing(s, route);
    const Index sums = (route.bins + 1) / 2 * 2;
    for (const std::vector<Index>& symbols : symbols_) {
        const Index count = Index(symbols.size()), terms = route.copies * count;
        const auto entry = [&](Index sum, Index term) {
            const Index bin = route.bins - 1 - sum / 2;
            const auto factor = factors[(bin * route.copies + term / count) * s.symbols + symbols[term % count]];
            return sum % 2 == 0 ? factor.real() : factor.imag();
        };
        const T* forward = matrices_.emplace_back(blocked<T>(sums, terms, entry)).data();
        const auto transposed = [&](Index term, Index sum) { return entry(sum, term); };
        const T* adjoint = matrices_.emplace_back(blocked<T>(terms, sums, transposed)).data();
        classes_.push_back({forward, adjoint, symbols.data(), count, route.copies, route.bins,
                            Index(classes_.size()) * layout_.chunks});
        scratch_packets_ = std::max(scratch_packets_, terms + sums + 2 * mixed_together);
    }
}

template class Mixer<float>;
template class Mixer<double>;

}  // namespace gofdm::core::cpu
