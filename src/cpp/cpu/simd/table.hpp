// The kernels of one precision. Each source in this folder is compiled once for each instruction set, with GOFDM_ISA
// naming its namespace.
#pragma once

#include "cpu/simd/correlate.hpp"
#include "cpu/simd/envelope.hpp"
#include "cpu/simd/mix.hpp"
#include "cpu/simd/products.hpp"
#include "cpu/simd/rows.hpp"
#include "cpu/simd/shift.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

template <class T>
constexpr Kernels<T> kernels{lanes<T>,        transform<T>,      shift<T>,         shift_adjoint<T>, multiply<T>,
                             correlate<T>,    correlate_lone<T>, backpropagate<T>, mix<T>,           mix_adjoint<T>,
                             gather<T>,       envelope<T>,       dft_rows<T>,      dft_lone<T>,      weighted_sums<T>,
                             multiply_add<T>, multiply_rows<T>};

}  // namespace gofdm::core::cpu::GOFDM_ISA
