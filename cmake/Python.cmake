# gofdm_native._core, installed into the wheel.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

pybind11_add_module(_core NO_EXTRAS ${core}/bindings/module.cpp)
target_link_libraries(_core PRIVATE gofdm_core)
target_compile_definitions(_core PRIVATE GOFDM_VERSION="${PROJECT_VERSION}")
install(TARGETS _core LIBRARY DESTINATION gofdm_native)
