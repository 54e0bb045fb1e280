// Names that every part of the core needs, the vector and CUDA kernels included.
#pragma once

#include <cstdint>

// A GPU would spend most of its registers on unrolling the short loops that GOFDM_ROLLED marks.
#ifdef __CUDACC__
#define GOFDM_ANYWHERE __host__ __device__ inline
#define GOFDM_UNROLLED _Pragma("unroll")
#define GOFDM_ROLLED _Pragma("unroll 1")
#else
#define GOFDM_ANYWHERE inline
#define GOFDM_UNROLLED
#define GOFDM_ROLLED
#endif

namespace gofdm::core {

using Index = std::int64_t;

constexpr double pi = 3.14159265358979323846;

// Powers below this fraction of the main lobe count as zero, so that their reciprocals stay finite.
template <class T>
constexpr T power_floor = sizeof(T) == 4 ? T(1e-30) : T(1e-250);

}  // namespace gofdm::core
