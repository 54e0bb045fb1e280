// Chooses the kernels at run time: the widest that the processor has, or those that GOFDM_ISA names.
#pragma once

#include <string>
#include <vector>

#include "cpu/kernels.hpp"

namespace gofdm::core::cpu {

// The instruction sets that this build has and this processor runs, the fastest first.
std::vector<std::string> available_instruction_sets();

std::string instruction_set_name();
const InstructionSet& instruction_set();

template <class T>
const Kernels<T>& kernels() {
    if constexpr (sizeof(T) == 4) {
        return instruction_set().float32;
    } else {
        return instruction_set().float64;
    }
}

}  // namespace gofdm::core::cpu
