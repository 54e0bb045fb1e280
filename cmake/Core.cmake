# gofdm_core: the static library behind every binding.
find_package(Threads REQUIRED)

set(core "${PROJECT_SOURCE_DIR}/src/cpp")
add_library(gofdm_core STATIC
  ${core}/cells.cpp ${core}/default_grids.cpp ${core}/links.cpp ${core}/memory.cpp ${core}/pair_tables.cpp
  ${core}/plan.cpp ${core}/platform.cpp ${core}/route.cpp ${core}/scenario.cpp ${core}/views.cpp ${core}/zone.cpp
  ${core}/anneal/annealer.cpp ${core}/anneal/low_papr.cpp ${core}/anneal/tabu.cpp
  ${core}/channel/arrival_map.cpp ${core}/channel/arrival_model.cpp ${core}/channel/leakage.cpp
  ${core}/channel/link_levels.cpp ${core}/channel/periodogram.cpp ${core}/channel/repeated_map.cpp
  ${core}/channel/repetition.cpp
  ${core}/cpu/arrivals.cpp ${core}/cpu/cpu_plan.cpp ${core}/cpu/descent_backend.cpp ${core}/cpu/dispatch.cpp
  ${core}/cpu/level_term.cpp ${core}/cpu/mixer.cpp ${core}/cpu/moments.cpp ${core}/cpu/pool.cpp
  ${core}/cpu/responses.cpp ${core}/cpu/screen.cpp ${core}/cpu/signals.cpp ${core}/cpu/spectrum.cpp
  ${core}/cpu/transform.cpp
  ${core}/library/backends.cpp ${core}/library/self_check.cpp ${core}/library/signal.cpp ${core}/library/survey.cpp
  ${core}/radar/acquisition.cpp ${core}/radar/analysis.cpp ${core}/radar/beams.cpp ${core}/radar/cfar.cpp
  ${core}/radar/clean.cpp ${core}/radar/correction.cpp ${core}/radar/demodulator.cpp ${core}/radar/detector.cpp
  ${core}/radar/diagnosis.cpp ${core}/radar/equalization.cpp ${core}/radar/estimation.cpp ${core}/radar/listing.cpp
  ${core}/radar/presence_detector.cpp ${core}/radar/receiver.cpp ${core}/radar/subspace.cpp
  ${core}/radar/suppression.cpp ${core}/radar/trials.cpp ${core}/radar/zone.cpp)
target_include_directories(gofdm_core PUBLIC ${core})
target_compile_options(gofdm_core PRIVATE -fno-math-errno) # which lets loops of square roots use vectors
target_compile_definitions(gofdm_core PUBLIC GOFDM_VERSION="${PROJECT_VERSION}")
target_link_libraries(gofdm_core PUBLIC Threads::Threads ${CMAKE_DL_LIBS})

# Only these objects get processor flags, and dispatch.cpp chooses between them at run time.
function(gofdm_compile_kernels name vector_bytes)
  add_library(gofdm_${name} OBJECT
    ${core}/cpu/simd/float32.cpp ${core}/cpu/simd/float64.cpp ${core}/cpu/simd/optimizers.cpp)
  target_include_directories(gofdm_${name} PRIVATE ${core})
  target_compile_definitions(gofdm_${name} PRIVATE GOFDM_ISA=${name} GOFDM_VECTOR_BYTES=${vector_bytes})
  target_compile_options(gofdm_${name} PRIVATE -ffp-contract=fast -fno-math-errno -fno-strict-aliasing ${ARGN})
endfunction()

function(gofdm_add_kernels name)
  gofdm_compile_kernels(${ARGV})
  target_sources(gofdm_core PRIVATE $<TARGET_OBJECTS:gofdm_${name}>)
endfunction()

include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" GOFDM_X86)
check_cxx_symbol_exists(__aarch64__ "" GOFDM_ARM)
if(GOFDM_X86 AND WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  message(WARNING "GCC does not align the stack for AVX on Windows, so only the slower SSE2 kernels are built. Use Clang.")
  set(GOFDM_WITHOUT_AVX ON)
endif()
if(GOFDM_X86 AND GOFDM_WITHOUT_AVX)
  target_compile_definitions(gofdm_core PRIVATE GOFDM_WITHOUT_AVX)
  gofdm_add_kernels(sse2 16)
elseif(GOFDM_X86)
  gofdm_add_kernels(avx512 64 -mavx512f -mavx2 -mfma)
  gofdm_add_kernels(avx2 32 -mavx2 -mfma)
  gofdm_add_kernels(sse2 16)
elseif(GOFDM_ARM)
  gofdm_add_kernels(neon 16)
else()
  gofdm_add_kernels(generic 16)
endif()
