// Computes the upper bounds that let the search for the maximum skip part of a transform.
#pragma once

#include "cpu/transform.hpp"

namespace gofdm::core::cpu {

template <class T>
class Screen {
public:
    explicit Screen(const Transform<T>& transform);
    Screen(const Screen&) = delete;
    Screen& operator=(const Screen&) = delete;

    const Screening<T>& tables() const { return tables_; }

private:
    std::vector<T> bounds_;
    std::vector<std::int32_t> cells_;
    Screening<T> tables_{};
};

}  // namespace gofdm::core::cpu
