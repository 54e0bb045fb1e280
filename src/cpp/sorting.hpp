// Sorting that keeps the order of equal items, so that results are the same with every standard library.
#pragma once

#include <algorithm>
#include <iterator>
#include <list>

namespace gofdm::core {

// In place of std::stable_sort, which in GCC 12's library calls a function that Clang 19 reports as deprecated.
template <class Iterator, class Less>
void sort_stably(Iterator first, Iterator last, Less less) {
    std::list items(std::make_move_iterator(first), std::make_move_iterator(last));
    items.sort(less);
    std::move(items.begin(), items.end(), first);
}

}  // namespace gofdm::core
