function(gofdm_test name)
  add_test(NAME ${name} COMMAND ${ARGN})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT GOFDM_OVERSUBSCRIBE=1 TIMEOUT 600)
endfunction()

foreach(program parity screening concurrency memory_limit)
  add_executable(${program} ${program}.cpp)
  target_link_libraries(${program} PRIVATE gofdm_core)
  gofdm_test(${program} ${program})
endforeach()

option(GOFDM_SLOW_TESTS "With the stand-in, add the mutants and the longer runs of the CUDA sources" ON)
option(GOFDM_WIDE_KERNELS "Also test kernels of AVX-512's width, compiled so that they run on any processor" OFF)
if(GOFDM_WIDE_KERNELS)
  # Only this program gets them. Its own dispatch.cpp takes the place of the one in the core's archive.
  gofdm_compile_kernels(wide 64 -Wno-psabi -O1)
  target_sources(parity PRIVATE ${core}/cpu/dispatch.cpp $<TARGET_OBJECTS:gofdm_wide>)
  target_compile_definitions(parity PRIVATE GOFDM_WIDE_KERNELS)
endif()

add_executable(c_api c_api.cpp)
target_include_directories(c_api PRIVATE ${core})
target_link_libraries(c_api PRIVATE gofdm::gofdm Threads::Threads)
gofdm_test(c_api c_api)

add_executable(c_example "${PROJECT_SOURCE_DIR}/examples/native/descend.c")
target_link_libraries(c_example PRIVATE gofdm::gofdm m)
gofdm_test(c_example c_example)
if(WIN32) # which looks for a DLL beside the program
  set_target_properties(c_api c_example PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
endif()

option(GOFDM_STAND_IN "Build the CUDA sources for the host, against the stand-in" OFF)
if(NOT GOFDM_STAND_IN)
  return()
endif()

add_library(stand_in SHARED cuda_stand_in/cufft.cpp cuda_stand_in/graphs.cpp cuda_stand_in/runtime.cpp
  cuda_stand_in/threads.cpp)
target_include_directories(stand_in PUBLIC cuda_stand_in)
target_compile_options(stand_in PRIVATE -fcf-protection=none -ftls-model=local-dynamic)
set_target_properties(stand_in PROPERTIES CXX_VISIBILITY_PRESET default)

# Builds the CUDA sources for the host. With more arguments, FILE has OLD replaced by NEW first, and the
# test must then print WORDS.
function(gofdm_host_build name)
  set(folder "${PROJECT_SOURCE_DIR}/src/cuda")
  if(ARGC GREATER 1)
    file(GLOB sources CONFIGURE_DEPENDS "${folder}/*")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
    set(folder "${CMAKE_CURRENT_BINARY_DIR}/${name}_sources")
    file(COPY ${sources} DESTINATION "${folder}")
    file(READ "${PROJECT_SOURCE_DIR}/src/cuda/${ARGV1}" text)
    string(REPLACE "${ARGV2}" "${ARGV3}" changed "${text}")
    if(changed STREQUAL text)
      message(FATAL_ERROR "${ARGV1} no longer has the text that ${name} replaces")
    endif()
    file(WRITE "${folder}/${ARGV1}" "${changed}")
  endif()
  file(CONFIGURE OUTPUT ${name}.cpp CONTENT "#include \"${folder}/cuda_plan.cu\"\n")
  add_library(${name} MODULE "${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp")
  target_link_libraries(${name} PRIVATE gofdm_core stand_in)
  gofdm_test(parity_${name} "${CMAKE_COMMAND}" -E env "GOFDM_CUDA_LIBRARY=$<TARGET_FILE:${name}>" $<TARGET_FILE:parity> cuda)
  if(ARGC GREATER 1)
    target_compile_options(${name} PRIVATE -O0 -g0)
    set_tests_properties(parity_${name} PROPERTIES PASS_REGULAR_EXPRESSION "${ARGV4}")
  endif()
endfunction()

gofdm_host_build(cuda_on_host)
add_executable(cuda_host cuda_host.cpp)
target_link_libraries(cuda_host PRIVATE gofdm_core stand_in)
gofdm_test(cuda_host "${CMAKE_COMMAND}" -E env "GOFDM_CUDA_LIBRARY=$<TARGET_FILE:cuda_on_host>" $<TARGET_FILE:cuda_host>)
# Under a sanitizer one turn takes over a minute, and a mutant can be stopped before the self-check that it is to test.
if(NOT GOFDM_SLOW_TESTS OR CMAKE_CXX_FLAGS_RELEASE MATCHES "sanitize")
  return()
endif()

foreach(turn 1 2)
  gofdm_test(parity_cuda_turn_${turn}
    "${CMAKE_COMMAND}" -E env "GOFDM_CUDA_LIBRARY=$<TARGET_FILE:cuda_on_host>" $<TARGET_FILE:parity> cuda ${turn})
endforeach()
# Each mutant passes only if the self-check first reports the fault that the mutation causes. Without the barrier, a warp
# reads shared memory that is not yet written, which the stand-in fills with NaNs. The wrong stride gives finite errors.
set(first_failure "failed its self-check against the CPU:")
gofdm_host_build(cuda_without_a_barrier device.cuh "__syncthreads();  // until every warp has written" ""
  "${first_failure} the loss of the maximum through cuFFT differs by -?nan dB")
gofdm_host_build(cuda_with_a_wrong_stride device.cuh "arrival_index(arrival, k) * shift_points" "arrival_index(arrival, k) * length"
  "${first_failure} the loss of the maximum through cuFFT differs by [0-9.]+ dB")
gofdm_host_build(cuda_with_a_negated_sum descent_backend.cuh "sums[r] = total" "sums[r] = -total"
  "${first_failure} the move of a batch's L-BFGS steps differs by [0-9.]+ of its length")
