#include "cpu/simd/table.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

extern const Kernels<float> float32;
const Kernels<float> float32 = kernels<float>;

}  // namespace gofdm::core::cpu::GOFDM_ISA
