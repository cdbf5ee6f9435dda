include(CMakePackageConfigHelpers)

# The client library, with the proto beside the headers that are generated from it.
set(cmake_folder ${CMAKE_INSTALL_LIBDIR}/cmake/faltung)
install(TARGETS faltung_client faltung_proto EXPORT faltung-targets
        INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY ../client/lib/include/faltung ../proto/faltung ${PROJECT_BINARY_DIR}/proto/faltung
        TYPE INCLUDE FILES_MATCHING PATTERN *.h PATTERN *.proto)
install(EXPORT faltung-targets NAMESPACE faltung:: DESTINATION ${cmake_folder})
write_basic_package_version_file(faltung-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES faltung-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/faltung-config-version.cmake
              ../cmake/find_grpc.cmake
        DESTINATION ${cmake_folder})

if(NOT FALTUNG_BUILD_PROGRAMS)
  return()
endif()

foreach(program faltung faltung-server faltung-load faltung-web)
  install(TARGETS ${program})
  install(FILES completion.bash RENAME ${program}
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endforeach()
install(FILES ../README.md TYPE DOC)
install(FILES ../docker/alerts.yaml DESTINATION ${CMAKE_INSTALL_DOCDIR}/docker)
install(DIRECTORY ../docs TYPE DOC)

# A unit names its program by the full path, and the prefix is known only when installing.
foreach(unit faltung.service faltung-web.service)
  install(CODE "
    cmake_path(APPEND CMAKE_INSTALL_PREFIX [[${CMAKE_INSTALL_BINDIR}]]
               OUTPUT_VARIABLE CMAKE_INSTALL_FULL_BINDIR)
    configure_file([[${CMAKE_CURRENT_SOURCE_DIR}/${unit}]] [[${CMAKE_CURRENT_BINARY_DIR}/${unit}]] @ONLY)")
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${unit} DESTINATION lib/systemd/system)
endforeach()

# The Python package goes into a Debian package of its own. Everywhere else, pip installs it.
install(DIRECTORY ../client/python/faltung DESTINATION lib/python3/dist-packages
        COMPONENT python EXCLUDE_FROM_ALL PATTERN __pycache__ EXCLUDE)

set(CPACK_GENERATOR DEB)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The Faltung maintainers")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)

# All that is in no other component.
set(CPACK_DEBIAN_UNSPECIFIED_PACKAGE_NAME faltung)
set(CPACK_DEBIAN_UNSPECIFIED_PACKAGE_SECTION sound)
set(CPACK_DEBIAN_UNSPECIFIED_DESCRIPTION "\
A gRPC server that keeps FIR filters and convolves streams with them, with its
command-line client, its web gateway and console, its load tester, its proto
file and its C++ library.")
# What the programs need is read from them. These are what find_package(faltung) needs, and what is
# loaded only on demand: libarchive, libmatio and libpq.
set(CPACK_DEBIAN_UNSPECIFIED_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_UNSPECIFIED_PACKAGE_DEPENDS
    "libabsl-dev, libgrpc++-dev, libprotobuf-dev, pkg-config, libarchive13, libmatio11, libpq5")
# Its KEMAR set is the console's first bank.
set(CPACK_DEBIAN_UNSPECIFIED_PACKAGE_RECOMMENDS libmysofa1)
set(CPACK_DEBIAN_UNSPECIFIED_PACKAGE_SUGGESTS
    "bash-completion, ffmpeg, protobuf-compiler-grpc, python3-faltung")

set(CPACK_DEBIAN_PYTHON_PACKAGE_NAME python3-faltung)
set(CPACK_DEBIAN_PYTHON_PACKAGE_SECTION python)
set(CPACK_DEBIAN_PYTHON_PACKAGE_ARCHITECTURE all)
set(CPACK_DEBIAN_PYTHON_DESCRIPTION "\
The Python client, which convolves numpy arrays on a Faltung server, or on a
private one that it starts.")
set(CPACK_DEBIAN_PYTHON_PACKAGE_DEPENDS
    "python3 (>= 3.10), python3-grpcio, python3-numpy, python3-protobuf")
set(CPACK_DEBIAN_PYTHON_PACKAGE_RECOMMENDS faltung)
set(CPACK_DEBIAN_PYTHON_PACKAGE_CONTROL_EXTRA
    ${CMAKE_CURRENT_SOURCE_DIR}/python/postinst ${CMAKE_CURRENT_SOURCE_DIR}/python/prerm)
set(CPACK_DEBIAN_PYTHON_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
