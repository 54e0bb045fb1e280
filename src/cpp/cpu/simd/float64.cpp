#include "cpu/simd/table.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

extern const Kernels<double> float64;
const Kernels<double> float64 = kernels<double>;

}  // namespace gofdm::core::cpu::GOFDM_ISA
