find_package(CLI11 CONFIG REQUIRED)
find_package(OpenSSL REQUIRED COMPONENTS Crypto SSL)

# A folder may use only those that come before it here.
add_subdirectory(base)
add_subdirectory(dsp)
add_subdirectory(filter)
add_subdirectory(session)
add_subdirectory(store)
add_subdirectory(catalog)
add_subdirectory(access)
add_subdirectory(monitoring)
add_subdirectory(rpc)
add_subdirectory(wire)
add_subdirectory(handler)
add_subdirectory(batch)
add_subdirectory(services)

# A library of its own, so that tests can run a server in their process.
faltung_library(faltung_server SOURCES server.cc LIBRARIES faltung_services)
faltung_optimize_less(faltung_server)

faltung_program(faltung-server
  SOURCES main.cc options.cc process.cc
  LIBRARIES faltung_server faltung_version absl::synchronization CLI11::CLI11)
faltung_optimize_less(faltung-server)
