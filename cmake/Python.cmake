# gofdm_native._core, installed into the wheel.
find_package(pybind11 CONFIG REQUIRED)

pybind11_add_module(_core NO_EXTRAS ${core}/bindings/channel.cpp ${core}/bindings/module.cpp
  ${core}/bindings/descent.cpp ${core}/bindings/searches.cpp ${core}/bindings/radar.cpp)
target_link_libraries(_core PRIVATE gofdm_core)
install(TARGETS _core LIBRARY DESTINATION gofdm_native COMPONENT python)
if(TARGET gofdm_cuda)
  # The package finds cuFFT when it runs, so the library keeps no path from the build.
  set_target_properties(gofdm_cuda PROPERTIES BUILD_WITH_INSTALL_RPATH ON)
  install(TARGETS gofdm_cuda LIBRARY DESTINATION gofdm_native COMPONENT python)
  file(WRITE "${PROJECT_BINARY_DIR}/cufft_name.txt" "${cufft_name}")
  install(FILES "${PROJECT_BINARY_DIR}/cufft_name.txt" DESTINATION gofdm_native COMPONENT python)
else()
  # pip hides a build's output, so the package repeats the reason when a GPU is asked for.
  file(WRITE "${PROJECT_BINARY_DIR}/without_cuda.txt" "${GOFDM_WITHOUT_CUDA}")
  install(FILES "${PROJECT_BINARY_DIR}/without_cuda.txt" DESTINATION gofdm_native COMPONENT python)
endif()
