# libgofdm, its headers, and the files by which CMake and pkg-config find them.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

add_library(gofdm SHARED ${core}/c_api/gofdm.cpp ${core}/c_api/radar.cpp ${core}/library/design_file.cpp)
add_library(gofdm::gofdm ALIAS gofdm)
target_include_directories(gofdm PUBLIC
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
target_link_libraries(gofdm PRIVATE gofdm_core)
# Raise this number in each release that changes a struct or a function of the headers.
set_target_properties(gofdm PROPERTIES SOVERSION 1)
target_compile_definitions(gofdm PRIVATE GOFDM_BUILDING_LIBRARY)
if(APPLE)
  target_link_options(gofdm PRIVATE "LINKER:-exported_symbol,_gofdm_*")
elseif(NOT WIN32)
  target_link_options(gofdm PRIVATE "LINKER:--version-script=${core}/c_api/exports.map")
endif()

install(TARGETS gofdm EXPORT gofdm)
install(DIRECTORY "${PROJECT_SOURCE_DIR}/include/" TYPE INCLUDE)
install(EXPORT gofdm NAMESPACE gofdm:: FILE gofdmConfig.cmake DESTINATION "${CMAKE_INSTALL_LIBDIR}/cmake/gofdm")
write_basic_package_version_file(gofdmConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/gofdmConfigVersion.cmake" DESTINATION "${CMAKE_INSTALL_LIBDIR}/cmake/gofdm")

# Paths are relative to the file itself, so that `cmake --install --prefix` and moving the tree both work.
file(RELATIVE_PATH to_headers "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
file(CONFIGURE OUTPUT gofdm.pc @ONLY CONTENT [[
libdir=${pcfiledir}/..
includedir=${libdir}/@to_headers@

Name: gofdm
Description: Ambiguity functions, PAPR and their gradients for sets of OFDM sequences
Version: @PROJECT_VERSION@
Cflags: -I${includedir}
Libs: -L${libdir} -lgofdm
]])
install(FILES "${PROJECT_BINARY_DIR}/gofdm.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")

if(TARGET gofdm_cuda)
  set_target_properties(gofdm_cuda PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  install(TARGETS gofdm_cuda LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}")
endif()

# The plans as an archive, which matlab/gofdm_build.m links into its MEX file.
add_library(gofdm_static STATIC EXCLUDE_FROM_ALL ${core}/c_api/gofdm.cpp)
target_include_directories(gofdm_static PRIVATE "${PROJECT_SOURCE_DIR}/include")
target_link_libraries(gofdm_static PRIVATE gofdm_core)
