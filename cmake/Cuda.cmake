# gofdm_cuda: the CUDA back end, a module that the core loads only when a GPU is asked for.
set(default AUTO)
if(DEFINED ENV{GOFDM_CUDA})
  set(default "$ENV{GOFDM_CUDA}")
endif()
set(GOFDM_CUDA "${default}" CACHE STRING "Build the CUDA back end: AUTO (if it can be), ON (or fail) or OFF")
string(TOUPPER "${GOFDM_CUDA}" cuda_choice)

macro(gofdm_without_cuda reason)
  if(cuda_choice AND NOT cuda_choice STREQUAL "AUTO")
    message(FATAL_ERROR "GOFDM_CUDA is ${GOFDM_CUDA}, but ${reason}.")
  endif()
  message(STATUS "gofdm: building without the CUDA back end: ${reason}")
  return()
endmacro()

if(NOT cuda_choice)
  gofdm_without_cuda("GOFDM_CUDA is ${GOFDM_CUDA}")
endif()
include(CheckLanguage)
check_language(CUDA)
if(NOT CMAKE_CUDA_COMPILER)
  gofdm_without_cuda("no working nvcc was found; put it on the PATH or set CUDACXX")
endif()
find_package(CUDAToolkit QUIET)

# PyPI's cuFFT has no unversioned library, so CMake's own search does not find it.
set(cufft_hints "${GOFDM_CUFFT_ROOT}" "$ENV{GOFDM_CUFFT_ROOT}" "${CUDAToolkit_TARGET_DIR}" "${CUDAToolkit_LIBRARY_ROOT}")
if(Python_EXECUTABLE)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "import sys, sysconfig; print(*sys.path, sysconfig.get_path('purelib'), sep=';')"
    OUTPUT_VARIABLE python_paths OUTPUT_STRIP_TRAILING_WHITESPACE)
  foreach(path IN LISTS python_paths)
    list(APPEND cufft_hints "${path}/nvidia/cu${CUDAToolkit_VERSION_MAJOR}")
  endforeach()
endif()
find_path(GOFDM_CUFFT_INCLUDE cufft.h HINTS ${cufft_hints} PATH_SUFFIXES include)
find_library(GOFDM_CUFFT_LIBRARY NAMES cufft libcufft.so.12 libcufft.so.11 HINTS ${cufft_hints} PATH_SUFFIXES lib64 lib)
if(NOT GOFDM_CUFFT_INCLUDE OR NOT GOFDM_CUFFT_LIBRARY)
  gofdm_without_cuda("cuFFT was not found; install it (pip install nvidia-cufft) or set GOFDM_CUFFT_ROOT")
endif()

if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES AND NOT DEFINED ENV{CUDAARCHS})
  # The last entry carries PTX too, which the driver compiles for later GPUs.
  if(CUDAToolkit_VERSION VERSION_GREATER_EQUAL 12.8)
    set(CMAKE_CUDA_ARCHITECTURES 75-real 80-real 90 120)
  else()
    set(CMAKE_CUDA_ARCHITECTURES 75-real 80-real 90)
  endif()
endif()
enable_language(CUDA)

add_library(gofdm_cuda MODULE "${PROJECT_SOURCE_DIR}/src/cuda/cuda_plan.cu")
set_target_properties(gofdm_cuda PROPERTIES
  CUDA_STANDARD 17 CUDA_RUNTIME_LIBRARY Static CUDA_VISIBILITY_PRESET hidden SUFFIX .so)
target_include_directories(gofdm_cuda SYSTEM PRIVATE "${GOFDM_CUFFT_INCLUDE}")
target_link_libraries(gofdm_cuda PRIVATE gofdm_core "${GOFDM_CUFFT_LIBRARY}")
target_link_options(gofdm_cuda PRIVATE "LINKER:--exclude-libs,ALL" "LINKER:--no-undefined")
target_compile_options(gofdm_cuda PRIVATE --threads=0 -Xptxas=--warn-on-spills -Xcompiler=-Wall,-Wextra
  "$<$<BOOL:${GOFDM_WERROR}>:--Werror=all-warnings;-Xptxas=--warning-as-error;-Xcompiler=-Werror>")
message(STATUS "gofdm: building the CUDA back end for ${CMAKE_CUDA_ARCHITECTURES}, with ${GOFDM_CUFFT_LIBRARY}")
